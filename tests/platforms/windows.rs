//! vkfault.exe on Wine, through Khronos' Windows loader.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::{EXIT_DEVICE_LOST, Finished, Program, Report, rig};
use crate::wine::{Wine, windows_path};
use crate::{
    assert_blames_the_freed_pool, built, download, dumps, in_checkout, messages, only_report, vkfault,
};

const SOURCE: &str = include_str!("../windows/game.c");
const FAULT: [&str; 2] = ["--simulate", "use-after-free@Particles"];

fn windows() -> Wine {
    let wine = Wine::new();
    wine.keep_running();
    wine
}

fn vkfault_exe(wine: &Wine, driver: &str, arguments: &[&str]) -> Program {
    windows_exe(wine, driver, &download("x86_64-windows/vkfault.exe")).args(arguments)
}

fn windows_exe(wine: &Wine, driver: &str, path: &Path) -> Program {
    wine.exe(driver, path)
        .env("WINEDLLOVERRIDES", "vulkan-1=n;dxgi=b;mscoree,mshtml=")
        .env("WINE_D3D_CONFIG", "renderer=no3d")
        .env("VKFAULT_JOURNAL_DIRS", "")
        .env("LANG", "C.UTF-8")
}

fn program(name: &str) -> String {
    windows_path(&built("windows").join(name))
}

fn capture(wine: &Wine, driver: &str, options: &[&str], words: &[&str]) -> Program {
    let _ = fs::remove_file(wine.path("crash.vkfault"));
    vkfault_exe(wine, driver, &["capture"]).args(options).args(["--"]).args(words)
}

/// Its own report on `crash.vkfault`.
#[track_caller]
fn own_report(wine: &Wine, options: &[&str]) -> Report {
    let analyze = vkfault_exe(wine, "lavapipe", &["analyze", "--json", "crash.vkfault"]).args(options);
    Report::parse(&wine.run(&analyze).assert_exit(0).stdout)
}

/// Runs a batch file, in which `%VKFAULT%` and `%GAME%` are set.
fn batch(wine: &Wine, lines: &[&str]) -> Finished {
    fs::write(wine.path("test.bat"), format!("@echo off\r\n{}\r\n", lines.join("\r\n"))).unwrap();
    let cmd = wine
        .command("lavapipe", "wine64")
        .args(["cmd", "/c", "test.bat"])
        .env("VKFAULT", windows_path(&download("x86_64-windows/vkfault.exe")))
        .env("GAME", program("x86_64/game.exe"))
        .env("WINEDLLOVERRIDES", "vulkan-1=n;dxgi=b;mscoree,mshtml=")
        .env("WINE_D3D_CONFIG", "renderer=no3d")
        .env("VKFAULT_JOURNAL_DIRS", "");
    wine.run(&cmd)
}

#[test]
fn a_real_loss_on_radv_names_the_command_and_the_freed_buffer() {
    let wine = windows();
    let game = program("x86_64/game.exe");
    let healthy = wine.run(&capture(&wine, "radv", &[], &[&game]));
    healthy.assert_exit(0).assert_stdout_has("done");
    assert_eq!(dumps(&wine), [""; 0]);

    let address = healthy.stdout.split_once("pool at ").unwrap().1.split_whitespace().next().unwrap();
    let faulty =
        capture(&wine, "radv", &[], &[&game]).env("RIG_HANG_COUNT", "777").env("RIG_FAULT_VA", address);
    wine.run(&faulty).assert_exit(EXIT_DEVICE_LOST);
    assert_blames_the_freed_pool(&own_report(&wine, &[]));
}

/// The line of game.c that ends in this comment.
fn line(comment: &str) -> usize {
    1 + SOURCE.lines().position(|line| line.ends_with(&format!("/* {comment} */"))).unwrap()
}

#[track_caller]
fn assert_has_stacks(report: &Report) {
    let resource = &report.addresses()[0]["resources"][0];
    let functions = |key: &str, count: usize| {
        Value::from_iter(
            resource[key].as_array().unwrap().iter().take(count).map(|frame| frame["function"].clone()),
        )
    };
    assert_eq!(functions("created_at", 3), json!(["create_pool", "load_level", "main"]));
    assert_eq!(functions("destroyed_at", 2), json!(["unload_level", "main"]));
    let lines = json!([resource["created_at"][0]["line"], resource["destroyed_at"][0]["line"]]);
    assert_eq!(lines, json!([line("created here"), line("destroyed here")]));
}

#[test]
fn call_stacks_are_named_from_dwarf_or_a_pdb_on_either_system() {
    let wine = windows();
    for game in ["x86_64/game.exe", "x86_64/game-pdb.exe", "i686/game.exe"] {
        wine.run(&capture(&wine, "lavapipe", &FAULT, &[&program(game)])).assert_exit(EXIT_DEVICE_LOST);
        let report = own_report(&wine, &[]);
        assert_blames_the_freed_pool(&report);
        assert_has_stacks(&report);

        let elsewhere =
            vkfault(&["analyze", "--json", "crash.vkfault", "--symbols"]).args([built("windows")]);
        assert_has_stacks(&Report::parse(&wine.run(&elsewhere).assert_exit(0).stdout));
    }
}

#[test]
fn a_dump_from_either_system_reads_the_same_on_the_other() {
    let wine = windows();
    let options = [&FAULT[..], &["--call-stacks", "off"]].concat();
    wine.run(&capture(&wine, "lavapipe", &options, &[&program("x86_64/game.exe")]));
    fs::rename(wine.path("crash.vkfault"), wine.path("windows.vkfault")).unwrap();
    for folder in ["samples", "tests/frozen"] {
        for file in fs::read_dir(in_checkout(folder)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), wine.path(file.file_name().to_str().unwrap())).unwrap();
        }
    }
    assert!(dumps(&wine).len() > 3);
    for dump in dumps(&wine) {
        let arguments = ["analyze", "--json", &dump];
        let on_linux = wine.run(&vkfault(&arguments));
        let on_windows = wine.run(&vkfault_exe(&wine, "lavapipe", &arguments));
        assert!(
            on_windows.assert_exit(0).stdout == on_linux.assert_exit(0).stdout,
            "{dump} reads differently"
        );
    }
}

#[test]
fn the_game_of_a_launcher_is_followed_and_exit_codes_pass_whole() {
    let wine = windows();
    let words = [program("x86_64/launcher.exe"), program("x86_64/game.exe")];
    wine.run(&capture(&wine, "lavapipe", &FAULT, &[&words[0], &words[1]])).assert_exit(7);
    assert_blames_the_freed_pool(&only_report(&wine));

    fs::remove_file(wine.path("crash.vkfault")).unwrap();
    batch(&wine, &["%VKFAULT% capture -- %GAME% exit", "echo code %ERRORLEVEL%"])
        .assert_stdout_has("code 4660");
    assert_eq!(dumps(&wine), [""; 0]);
    wine.run(&capture(&wine, "lavapipe", &[], &["no-such-game"])).assert_exit(127);
}

#[test]
fn an_exception_or_a_kill_gives_a_dump() {
    let wine = windows();
    batch(&wine, &["%VKFAULT% capture -- %GAME% crash", "echo code %ERRORLEVEL%"])
        .assert_stdout_has("code -1073741819");
    let report = only_report(&wine);
    assert_eq!(
        report.assert_verdict("process_crash")["process"]["exception"],
        "an access violation (0xc0000005)"
    );

    let mut running = wine.start(&capture(&wine, "lavapipe", &[], &[&program("x86_64/game.exe"), "wait"]));
    let pid = wait_until_ready(&mut running);
    wine.run(&wine.command("lavapipe", "wine64").args(["taskkill", "/f", "/pid", &pid])).assert_exit(0);
    running.finish().assert_exit(1);
    let report = only_report(&wine);
    assert_eq!(report.assert_verdict("process_crash")["process"]["exception"], Value::Null);
}

/// Gives the game's pid on the Windows side.
fn wait_until_ready(running: &mut crate::support::Running) -> String {
    let pid = |text: String| Some(text.split_once("ready ")?.1.split_once('\r')?.0.to_owned());
    running.wait_until("it was ready", |running| pid(running.stdout()).is_some());
    pid(running.stdout()).unwrap()
}

#[test]
fn ctrl_c_ends_the_game_with_no_dump() {
    let wine = windows();
    let words = [program("x86_64/interrupt.exe"), windows_path(&download("x86_64-windows/vkfault.exe"))];
    let line = format!("{} capture -- {} wait", words[1], program("x86_64/game.exe"));
    batch(&wine, &[&format!("{} \"{line}\"", words[0])]).assert_stdout_has("ended with 0xc000013a");
    assert_eq!(dumps(&wine), [""; 0]);
}

#[test]
fn arguments_and_paths_survive_as_typed() {
    let wine = windows();
    let folder = wine.path("Spiele für 游戏");
    fs::create_dir(&folder).unwrap();
    for file in ["game.exe", "vulkan-1.dll"] {
        fs::copy(built("windows/x86_64").join(file), folder.join(file)).unwrap();
    }
    let (game, cache) = (windows_path(&folder.join("game.exe")), windows_path(&folder));
    let words = [&*game, "echo", "two words", "", "naïve \"quoted\" \\", "--help"];
    let tail = |stdout: &str| stdout.split_once(" echo ").unwrap().1.lines().next().unwrap().to_owned();
    let alone = wine.command("lavapipe", "wine64").args(words).env("LANG", "C.UTF-8");
    let captured = wine.run(&capture(&wine, "lavapipe", &[], &words));
    assert_eq!(tail(&captured.assert_exit(0).stdout), tail(&wine.run(&alone).stdout));

    // The journal and the layer lie in such a folder for any user with such a name.
    let options = [&FAULT[..], &["-o", "Spiele für 游戏\\é.vkfault"]].concat();
    let crash = capture(&wine, "lavapipe", &options, &[&game]).env("VKFAULT_JOURNAL_DIRS", &cache);
    wine.run(&crash.env("WINELOCALAPPDATA", &cache)).assert_exit(EXIT_DEVICE_LOST);
    assert_blames_the_freed_pool(&wine.report("Spiele für 游戏/é.vkfault"));

    batch(&wine, &["%VKFAULT% capture -- %GAME% echo -log=\"a b\"   x"])
        .assert_stdout_has("echo -log=\"a b\"   x");
}

#[test]
fn the_journal_is_its_owners_alone_and_nothing_stays_behind() {
    use std::os::unix::fs::PermissionsExt;
    let wine = windows();
    let registry = || {
        let lines = ["HKCU", "HKLM"].map(|root| format!("reg query {root}\\Software\\Khronos /s"));
        batch(&wine, &[&lines[0], &lines[1]]).stdout
    };
    let before = registry();
    let place = wine.path("journals");
    fs::create_dir(&place).unwrap();
    let waiting = capture(&wine, "lavapipe", &[], &[&program("x86_64/game.exe"), "wait"]);
    let mut running = wine.start(&waiting.env("VKFAULT_JOURNAL_DIRS", windows_path(&place)));
    let pid = wait_until_ready(&mut running);

    // Wine turns a file's access list into its mode, and gives the owner's rights to the group too.
    let files =
        |folder: &Path| Vec::from_iter(fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    let session = files(&place).pop().unwrap();
    let journal =
        files(&session).into_iter().find(|file| file.extension().is_some_and(|end| end == "journal"));
    for path in [session, journal.expect("no journal")] {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o007, 0, "{} is open", path.display());
    }
    assert_eq!(registry(), before);
    wine.run(&wine.command("lavapipe", "wine64").args(["taskkill", "/f", "/pid", &pid]));
    running.finish();
    // The folder keeps its name for as long as Wine's desktop, which the game started, may look into it.
    let left = Vec::from_iter(files(&place).iter().flat_map(|session| files(session)));
    assert!(left.iter().all(|file| file.ends_with("agent")), "{left:?}");
    wine.stop();
    let next = capture(&wine, "lavapipe", &[], &["cmd", "/c", "exit"]);
    wine.run(&next.env("VKFAULT_JOURNAL_DIRS", windows_path(&place))).assert_exit(0);
    assert_eq!(files(&place).len(), 0);
}

/// Wine's processes count as elevated.
#[test]
fn an_administrator_is_told_why_the_stock_loader_ignores_the_layer() {
    let wine = windows();
    fs::copy(built("windows/x86_64/game.exe"), wine.path("game.exe")).unwrap();
    fs::copy(rig().join("windows-loader/stock/vulkan-1.dll"), wine.path("vulkan-1.dll")).unwrap();
    let run = wine.run(&capture(&wine, "lavapipe", &[], &["game"]));
    let said = messages(&run.assert_exit(0).assert_stdout_has("done").stderr);
    assert!(said[0].contains("Run vkfault from a terminal that is not elevated"), "{said:?}");
    assert!(said[1].starts_with("no process loaded the layer"), "{said:?}");
}

#[test]
fn a_killed_agents_journal_is_recovered() {
    let wine = windows();
    fs::create_dir(wine.path("journals")).unwrap();
    let place = windows_path(&wine.path("journals"));
    let waiting = capture(&wine, "lavapipe", &[], &[&program("x86_64/game.exe"), "wait"]);
    let mut running = wine.start(&waiting.env("VKFAULT_JOURNAL_DIRS", &place));
    wait_until_ready(&mut running);
    for name in ["vkfault.exe", "game.exe"] {
        wine.run(&wine.command("lavapipe", "wine64").args(["taskkill", "/f", "/im", name])).assert_exit(0);
    }
    running.finish();
    let session = fs::read_dir(wine.path("journals")).unwrap().next().unwrap().unwrap().path();
    wine.run(&vkfault_exe(&wine, "lavapipe", &["recover", &windows_path(&session)])).assert_exit(0);
    assert_eq!(only_report(&wine)["process"]["name"], "game.exe");
}

#[test]
fn every_other_command_works() {
    let wine = windows();
    // `doctor` and `demo` load the loader themselves.
    fs::copy(built("windows/x86_64/vulkan-1.dll"), wine.path("vulkan-1.dll")).unwrap();
    fs::copy(download("x86_64-windows/vkfault.exe"), wine.path("vkfault.exe")).unwrap();
    let run = |arguments: &[&str]| {
        let run = wine.run(&windows_exe(&wine, "lavapipe", &wine.path("vkfault.exe")).args(arguments));
        run.assert_exit(0);
        run
    };
    run(&["doctor"]).assert_stdout_has("llvmpipe").assert_stdout_has("layers for 64-bit and 32-bit programs");
    let again = format!(" -- {} ", windows_path(&wine.path("vkfault.exe")));
    run(&["demo"]).assert_stdout_has("Use after free").assert_stdout_has(&again);
    let dump = "sample.vkfault".to_owned();
    fs::copy(in_checkout("samples/use-after-free.vkfault"), wine.path(&dump)).unwrap();
    run(&["timeline", &dump]).assert_stdout_has("Particles");
    run(&["inspect", &dump]).assert_stdout_has("CAPT");
    run(&["analyze", &dump, "--format", "html"]).assert_stdout_has("</html>");
    run(&["extract", &dump, "-o", "parts"]);
    assert!(fs::read_dir(wine.path("parts")).unwrap().count() > 0);
    run(&["redact", &dump, "-o", "redacted.vkfault"]);
    wine.report("redacted.vkfault").assert_verdict("use_after_free");
    run(&["triage", "."]).assert_stdout_has("2 dumps");
    run(&["completions", "powershell"]).assert_stdout_has("Register-ArgumentCompleter");

    fs::write(wine.path("upload.bat"), "@copy /b %1 sent.bin\r\n").unwrap();
    let uploader = ["--on-dump", "cmd /c upload.bat"];
    wine.run(&capture(&wine, "lavapipe", &[&FAULT[..], &uploader].concat(), &[&program("x86_64/game.exe")]));
    assert!(fs::read(wine.path("sent.bin")).unwrap() == fs::read(wine.path("crash.vkfault")).unwrap());
}

#[test]
fn once_enabled_a_program_of_either_width_leaves_a_dump_and_disable_clears_the_registry() {
    let wine = windows();
    let vkfault = |arguments: &[&str]| wine.run(&vkfault_exe(&wine, "lavapipe", arguments));
    let reg =
        |arguments: &[&str]| wine.run(&wine.command("lavapipe", "wine64").args(["reg"]).args(arguments));
    let [users, machines @ ..] = [r"HKCU\SOFTWARE", r"HKLM\SOFTWARE", r"HKLM\SOFTWARE\Wow6432Node"]
        .map(|root| format!(r"{root}\Khronos\Vulkan\ImplicitLayers"));
    let registered = || reg(&["query", &users]).stdout.matches("vkfault_").count();
    /// The other tests share the prefix.
    struct Finally<F: Fn()>(F);
    impl<F: Fn()> Drop for Finally<F> {
        fn drop(&mut self) {
            self.0();
        }
    }
    let _tidy = Finally(|| {
        vkfault(&["disable"]);
        machines.iter().for_each(|key| drop(reg(&["delete", key, "/f"])));
    });
    vkfault(&["enable", "-o", "dümps", FAULT[0], FAULT[1]]).assert_exit(0);
    assert_eq!(registered(), 2);
    // Every process on Wine is elevated, so the loader reads only the machine's key.
    for key in &machines {
        reg(&["copy", &users, key, "/f"]).assert_exit(0);
    }
    for architecture in ["x86_64", "i686"] {
        let game = windows_exe(&wine, "lavapipe", &built(&format!("windows/{architecture}/game.exe")));
        assert!(!wine.run(&game).assert_exit(EXIT_DEVICE_LOST).stderr.contains("vkfault"));
    }
    let script = "while grep -qsa 'watch-device.[A-Z]:' /proc/[0-9]*/cmdline; do sleep 0.1; done";
    wine.run(&Program::shell(script));
    let listed: Vec<Value> =
        serde_json::from_str(&vkfault(&["list", "--json"]).assert_exit(0).stdout).unwrap();
    assert_eq!(listed.len(), 2);
    assert_blames_the_freed_pool(&Report::parse(&vkfault(&["analyze", "--json"]).assert_exit(0).stdout));
    vkfault(&["disable"]).assert_exit(0);
    assert_eq!(registered(), 0);
}
