"""Install conda-forge's OpenJDK in this Python environment, unless there is a Java that Spark can use."""

import argparse
import asyncio
import fcntl
import shutil
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.spark.launch.java import LEAST_JAVA, InstalledJava, java_in, require_java

_PACKAGE = f"openjdk {LEAST_JAVA}.*"  # the only version that both Spark 3.5 and Spark 4 support

# keytool imports one certificate per start, which takes half a minute for all that a machine trusts.
_IMPORT_CERTIFICATES = """
import java.io.*;
import java.security.KeyStore;
import java.security.cert.*;
import java.util.*;

class ImportCertificates {
    public static void main(String[] arguments) throws Exception {
        var file = new File(arguments[0]);
        var password = "changeit".toCharArray();  // that of every JDK's trust store
        var store = KeyStore.getInstance(file, password);
        var parser = CertificateFactory.getInstance("X.509");
        for (var input = new Scanner(System.in); input.hasNext();) {
            var encoded = new ByteArrayInputStream(HexFormat.of().parseHex(input.next()));
            try {
                store.setCertificateEntry("machine-" + store.size(), parser.generateCertificate(encoded));
            } catch (CertificateException error) {
                System.err.println("Left out a certificate that Java cannot read: " + error.getMessage());
            }
        }
        try (var output = new FileOutputStream(file)) {
            store.store(output, password);
        }
    }
}
"""


def ensure_java() -> bool:
    """Make a Java ready for the processes that this one starts. Return whether one had to be installed."""
    if _has_java():
        return False
    installed = InstalledJava()
    try:
        with installed.folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _has_java():  # another process may have installed it meanwhile
                _install(installed)
    except OSError as error:
        raise WebcommError(
            f"Cannot install Java in {sys.prefix}: {error.strerror or error}\n"
            f"Use a virtual environment that you can write to, or set JAVA_HOME to a Java {LEAST_JAVA} or later."
        ) from error
    require_java()
    return True


def _has_java() -> bool:
    try:
        require_java()
    except InputError:
        return False
    return True


def _install(installed: InstalledJava) -> None:
    print(
        f"Found no Java {LEAST_JAVA} or later. Installing conda-forge's OpenJDK {LEAST_JAVA} into {installed.folder}",
        file=sys.stderr,
    )
    link, java = Path(sys.prefix, "bin", "java"), installed.home / "bin" / "java"
    if link.is_symlink() and link.readlink() == java:
        link.unlink()
    installed.marker.unlink(missing_ok=True)
    shutil.rmtree(installed.folder, ignore_errors=True)
    installed.folder.mkdir()
    cache = installed.folder / "downloads"  # rattler's own is in the home folder
    try:
        asyncio.run(_download(installed.folder, cache))
        java_in(str(installed.home))
    except Exception as error:  # rattler's errors have no common base class
        shutil.rmtree(installed.folder, ignore_errors=True)
        raise WebcommError(
            f"Could not install OpenJDK from conda-forge: {str(error).strip()}\n"
            f"Try again, or install Java {LEAST_JAVA} or later yourself and put it on PATH or set JAVA_HOME."
        ) from error
    _trust_the_machines_certificates(installed.home, cache)
    shutil.rmtree(cache, ignore_errors=True)
    installed.marker.touch()
    # In an activated environment, spark-submit and the user's own sessions then find it too.
    if sys.prefix != sys.base_prefix and not link.is_symlink() and not link.exists():
        link.symlink_to(java)


async def _download(prefix: Path, cache: Path) -> None:
    import rattler  # only here, since make checks for Java before every run

    client = rattler.Client.from_config(rattler.Config.load_from_default_locations("rattler"))
    records = await rattler.solve(
        ["conda-forge"],
        [_PACKAGE],
        gateway=rattler.Gateway(cache_dir=cache / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(
        records, prefix, cache_dir=cache / "packages", client=client, show_progress=sys.stderr.isatty()
    )


def _trust_the_machines_certificates(java_home: Path, scratch: Path) -> None:
    """Behind a company's proxy, Spark can fetch jars only if Java trusts the company's certificate authority."""
    program = scratch / "ImportCertificates.java"
    program.write_text(_IMPORT_CERTIFICATES)
    command = [java_home / "bin" / "java", program, java_home / "lib" / "security" / "cacerts"]
    lines = "\n".join(certificate.hex() for certificate in _trusted_certificates())
    if subprocess.run(command, input=lines, text=True, check=False).returncode:
        print("warning: could not add this machine's certificate authorities to Java's.", file=sys.stderr)


def _trusted_certificates() -> list[bytes]:
    """The certificate authorities that Python trusts, in DER form."""
    context = ssl.create_default_context()
    # OpenSSL reads a folder of certificates only when a connection needs one.
    if folder := ssl.get_default_verify_paths().capath:
        for path in Path(folder).glob("????????.[0-9]"):
            with suppress(OSError):
                context.load_verify_locations(path)
    return context.get_ca_certs(binary_form=True)


def main() -> int:
    argparse.ArgumentParser(prog="python -m webcomm_spark.install_java", description=__doc__).parse_args()
    try:
        outcome = "Installed" if ensure_java() else "Nothing to install. Spark will use"
    except WebcommError as error:
        print(f"webcomm: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("webcomm: interrupted. Java is not installed.", file=sys.stderr)
        return 1
    print(outcome, require_java().version_text.splitlines()[0])
    return 0


if __name__ == "__main__":
    sys.exit(main())
