"""Keys for a service called `rig`, for the clients that it allows, and for a stranger."""

from rtlfp.client.keys import write_keys


def make_keys(folder):
    """Return the service's options."""
    for name in ("rig", "decoder", "worker", "stranger"):
        write_keys(folder / name)
    lines = [(folder / f"{name}.pub").read_text() for name in ("decoder", "worker")]
    (folder / "allowed.txt").write_text("".join(lines))
    return "--key", folder / "rig.key", "--allow", folder / "allowed.txt"


def keywords(folder, client="decoder", service="rig"):
    return {"key": folder / f"{client}.key", "service_key": folder / f"{service}.pub"}


def options(folder, client="decoder"):
    return "--key", folder / f"{client}.key", "--service-key", folder / "rig.pub"
