"""Adds the licences of the linked crates to a folder of scripts/dist, and packs that folder.

usage: package.py FOLDER ARCHIVE_WITHOUT_EXTENSION TARGET
"""

import json
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

LICENCE_FILE = re.compile(r"(licen[cs]e|copying|copyright|notice|unlicense)", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.run(["cargo", *arguments, "--locked", "--all-features"], check=True, stdout=subprocess.PIPE,
                          text=True).stdout


def licences(target: str) -> str:
    tree = cargo("tree", "--edges", "normal,no-proc-macro", "--prefix", "none", "--target", target)
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    parts = ["vkfault holds Rust's standard library (MIT OR Apache-2.0) and these crates.\n"]
    for package in json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", target))["packages"]:
        if package["source"] and (package["name"], f"v{package['version']}") in linked:
            parts.append(f"{'=' * 80}\n{package['name']} {package['version']}: {package['license']}\n")
            folder = Path(package["manifest_path"]).parent
            # One level down are the licences of bundled C libraries.
            files = [*folder.iterdir(), *folder.glob("*/LICENSE")]
            texts = (file for file in sorted(files) if file.is_file() and LICENCE_FILE.match(file.name))
            parts.extend(file.read_text(errors="replace") for file in texts)
    return "\n".join(parts)


def without_owner(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    folder, stem, target = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
    (folder / "THIRD-PARTY-LICENSES").write_text(licences(target))
    if "windows" in target:
        with zipfile.ZipFile(f"{stem}.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in sorted(folder.rglob("*")):
                zipped.write(file, stem.name / file.relative_to(folder))
    else:
        with tarfile.open(f"{stem}.tar.gz", "w:gz", compresslevel=6) as tarred:
            tarred.add(folder, stem.name, filter=without_owner)


if __name__ == "__main__":
    main()
