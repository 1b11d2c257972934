"""TLS to any server: its table of the settings, and the context that it stands for."""

import ssl

from pydantic import Field, FilePath, SecretStr

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.tables import SettingsTable


class TlsSettings(SettingsTable):
    """Which servers to trust, and the certificate to show them."""

    ca_file: FilePath | None = Field(
        default=None, description="The authorities to trust, as PEM; unset, the system's."
    )
    certificate_file: FilePath | None = Field(default=None, description="The client's certificate.")
    key_file: FilePath | None = Field(default=None, description="The client's private key.")
    key_password: SecretStr | None = Field(default=None, description="The password of `key_file`.")
    check_hostname: bool = Field(
        default=True, description="Match each server's name to its certificate."
    )


def tls_context(tls: TlsSettings, table: str) -> ssl.SSLContext:
    """`table` is where the user set `tls`, such as `kafka.tls`."""
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        context.check_hostname = tls.check_hostname
        if tls.certificate_file:
            # With no password at all, OpenSSL would ask on the terminal.
            password = tls.key_password.get_secret_value() if tls.key_password else ""
            context.load_cert_chain(tls.certificate_file, tls.key_file, password)
    except OSError as error:
        raise SetupError(
            f"cannot load the files in {table} ({error}): check them, and key_password"
        ) from None
    return context
