"""An example plug-in for rtlfp."""
