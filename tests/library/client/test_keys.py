from pathlib import Path

import pytest
import zmq
from zmq.auth import create_certificates, load_certificate
from zmq.utils import z85

from rtlfp import Gate, InputError
from rtlfp.client.keys import ClientKeys, client_keys, read_public_keys, read_secret_key, write_keys
from tests.support import free_endpoint, rtlfp

A, B = "ab" * 32, "01" * 32
LIST = f"# Zürich\nrtlfp-public-v1 {A} the decoder\n\nrtlfp-public-v1 {B}\n"
Z85 = z85.encode(bytes.fromhex(A)).decode()
MIXED = f'# Zürich\nmetadata\n    name = a\ncurve\n    public-key = "{Z85}"\nrtlfp-public-v1 {B}\n'


def test_keygen_makes_a_private_pair_and_never_overwrites(tmp_path):
    rtlfp("keygen", "rig.2", cwd=tmp_path)
    secret, public = tmp_path / "rig.2.key", tmp_path / "rig.2.pub"
    assert secret.stat().st_mode & 0o777 == 0o600
    assert [z85.decode(zmq.curve_public(z85.encode(read_secret_key(secret))))] == read_public_keys(public)
    assert load_certificate(secret) == (load_certificate(public)[0], z85.encode(read_secret_key(secret)))
    before = secret.read_bytes(), public.read_bytes()
    assert "never overwritten" in rtlfp("keygen", secret, code=2).stderr
    assert (secret.read_bytes(), public.read_bytes()) == before
    secret.unlink()
    with pytest.raises(InputError, match="never overwritten"):
        write_keys(tmp_path / "rig.2")
    assert list(tmp_path.iterdir()) == [public] and public.read_bytes() == before[1]


@pytest.mark.parametrize(
    "content",
    [
        *(LIST.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(MIXED.replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        LIST.replace("\n", " \r\n").encode(),
        LIST.replace(" ", "\t").upper().encode(),
        (LIST + "\ufeff" + LIST).encode(),  # two files that were joined
        f'"rtlfp-public-v1";"{A}"\n;\nrtlfp-public-v1\u00a0{B}'.encode(),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "allowed.txt").write_bytes(content)
    assert read_public_keys(path) == [bytes.fromhex(A), bytes.fromhex(B)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"# rtlfp-public-v1 {A}", "holds no key"),
        (f"// rtlfp-public-v1 {A}", "not a key"),
        (f"\nrtlfp-public-v1 {A[:-1]}", "line 2: this is not a key"),
        (f"rtlfp-public-v1 {A}0", "not a key"),
        (f"rtlfp-secret-v1 {A}", "this is a secret key"),
        (f'curve\n public-key = "{Z85}"\n secret-key = "{Z85}"', "line 3: this is a secret key"),
        (f'curve\n public-key = "{Z85[1:]}"', "not a key"),
        (f'curve\n public-key = "{"#" * 40}"', "damaged"),
        (f"rtlfp-public-v2 {A}", "Upgrade"),
        (f"rtlfp-public-v1 {A} artlfp-public-v1 {B}", "two keys"),
        pytest.param("#" * 2**21, "over the limit", id="large"),
    ],
)
def test_a_bad_list_is_refused_unquoted(tmp_path, text, cause):
    (path := tmp_path / "allowed.txt").write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        read_public_keys(path)
    assert A[:8] not in str(refusal.value)


def test_the_certificates_of_zmq_auth_load_and_so_do_one_line_keys(tmp_path):
    for _ in range(50):  # their characters include # and =
        public, secret = map(Path, create_certificates(tmp_path, "theirs", {"name": "a rig"}))
        secret.chmod(0o600)
        keys = client_keys(secret, public)
        assert (z85.encode(keys.service), z85.encode(keys.secret)) == load_certificate(secret)
    secret.write_text(f"rtlfp-secret-v1 {A} decoder\n")
    public.write_text(f"rtlfp-public-v1 {B} rig\n")
    assert client_keys(secret, public) == ClientKeys(bytes.fromhex(A), bytes.fromhex(B))


def test_a_client_refuses_keys_that_cannot_work_or_are_exposed(tmp_path):
    secret, public = write_keys(tmp_path / "decoder")
    (several := tmp_path / "allowed.txt").write_text(LIST, "utf-8")
    assert "secret" not in repr(client_keys(str(secret), str(public)))
    for key, service_key, cause in [
        (secret, None, "needs both"),
        (None, public, "needs both"),
        (public, secret, "this is a public key"),
        (secret, several, "2 keys"),
        (tmp_path / "missing", public, "Cannot read"),
    ]:
        with pytest.raises(InputError, match=cause):
            Gate(free_endpoint(), key=key, service_key=service_key)
    secret.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        client_keys(secret, public)
