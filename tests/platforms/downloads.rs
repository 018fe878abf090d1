//! The archives, and what the programs in them ask of a system.

use std::fs;

use crate::download;
use crate::support::{Program, Sandbox};

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[test]
fn each_archive_has_its_checksum_its_program_and_the_papers() {
    let sandbox = Sandbox::new();
    let check = Program::shell(r#"cd "$1" && sha256sum --check SHA256SUMS"#).args([download(".")]);
    let checked = sandbox.run(&check);
    for (system, extension, program) in [
        ("x86_64-linux", "tar.gz", "vkfault"),
        ("aarch64-linux", "tar.gz", "vkfault"),
        ("x86_64-windows", "zip", "vkfault.exe"),
    ] {
        let name = format!("vkfault-{VERSION}-{system}");
        checked.assert_exit(0).assert_stdout_has(&format!("{name}.{extension}: OK"));
        let unpack = if extension == "zip" { r#"python3 -m zipfile -e "$1" ."# } else { r#"tar xf "$1""# };
        sandbox.run(&Program::shell(unpack).args([download(&format!("{name}.{extension}"))])).assert_exit(0);
        let read =
            |file: &str| fs::read(sandbox.path(&name).join(file)).unwrap_or_else(|_| panic!("no {file}"));
        assert!(read(program) == fs::read(download(system).join(program)).unwrap());
        for file in [
            "LICENSE-MIT",
            "LICENSE-APACHE",
            "man/vkfault.1",
            "completions/vkfault.bash",
            "docs/capturing.md",
        ] {
            assert!(!read(file).is_empty());
        }
        assert!(String::from_utf8(read("THIRD-PARTY-LICENSES")).unwrap().contains("zstd-sys"));
    }
}

/// The bytes of a program include those of its layers.
#[test]
fn nothing_for_linux_needs_a_glibc_newer_than_steams() {
    for system in ["x86_64-linux", "aarch64-linux"] {
        let search = Program::shell(r#"grep -aoP '\x00GLIBC_2\.\K\d+' "$1""#).env("LC_ALL", "C");
        let found = Sandbox::new().run(&search.args([download(system).join("vkfault")]));
        let newest = found.stdout.lines().map(|minor| minor.parse::<u32>().unwrap()).max();
        assert!(newest.is_some_and(|minor| minor <= 31), "{system} needs glibc 2.{newest:?}");
    }
}
