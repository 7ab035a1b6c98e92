"""The processes of a running rtlfp service. Nothing here is public interface."""
