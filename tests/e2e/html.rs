//! `vkfault analyze --format html`, in Chromium.

use std::fs;

use serde_json::json;

use crate::radv;
use crate::support::{Browser, Driver, EXIT_DEVICE_LOST, Program, Sandbox};

/// WebDriver's codes for keys.
const ENTER: &str = "\u{e007}";
const END: &str = "\u{e010}";
const HOME: &str = "\u{e011}";
const LEFT: &str = "\u{e012}";
const RIGHT: &str = "\u{e014}";
const DOWN: &str = "\u{e015}";

const SELECTED_ROW: &str = ".row[aria-selected=true]";

#[track_caller]
fn lose(driver: Driver, arguments: &str, options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&driver.testapp(arguments).captured(options)).assert_exit(EXIT_DEVICE_LOST);
    sandbox
}

/// Opens the report on `crash.vkfault`, and checks that it fits a telephone's width.
#[track_caller]
fn open(sandbox: &Sandbox, options: &[&str]) -> Browser {
    let analyze = Program::vkfault(&["analyze", "crash.vkfault", "--format", "html", "-o", "crash.html"]);
    sandbox.run(&analyze.args(options)).assert_exit(0);
    let browser = Browser::open(&sandbox.path("crash.html"));
    browser.resize(380, 800);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true, "too wide");
    browser.resize(1280, 900);
    browser
}

#[track_caller]
fn assert_shows(browser: &Browser, selector: &str, parts: &[&str]) {
    let text = browser.text(selector);
    for part in parts {
        assert!(text.contains(part), "{selector} lacks {part:?}: {text}");
    }
}

#[test]
fn the_verdict_comes_first_in_both_schemes_and_without_scripts() {
    let sandbox = lose(Driver::Radv, "fault bug=freed", &[]);
    let (report, browser) = (sandbox.only_report(), open(&sandbox, &[]));
    let brightness = |scheme| {
        browser.prefer(scheme);
        ["backgroundColor", "color"].map(|property| {
            let green = format!("+getComputedStyle(document.body).{property}.split(',')[1]");
            browser.evaluate(&green).as_u64().unwrap()
        })
    };
    assert!(matches!(brightness("light"), [200..=255, 0..=60]));
    assert!(matches!(brightness("dark"), [0..=60, 200..=255]));

    browser.load_without_scripts();
    assert_eq!(browser.texts(".row, .bar, .simulated"), [""; 0]);
    let verdict = &report["verdict"];
    let said = [&verdict["summary"], &verdict["evidence"][0], &verdict["next_steps"][0]];
    assert_shows(&browser, "section:first-child", &said.map(|text| text.as_str().unwrap()));
    assert_eq!(browser.text("h1"), "Use after free (high confidence)");
    assert_shows(
        &browser,
        "#verdict dl",
        &["vkCmdDispatch(4242, 1, 1) in Frame / Particles", "EmitParticles"],
    );
    assert_shows(&browser, "#verdict .source .marked", &["pool.items[slot] = slot + 1;"]);
    assert_shows(&browser, "#verdict .disassembly .marked", &["OpStore"]);
    assert_eq!(browser.texts("#verdict .disassembly .listing div").len(), 9);
    // The pool of 1 MiB, split by the page that is 12 KiB into it.
    assert_eq!(browser.texts(".map .span"), ["12 KiB", "fault ▶ 4 KiB", "1008 KiB"]);
    assert_shows(&browser, ".map .gone[rowspan='3']", &["ParticlePool", "destroyed"]);
    assert_shows(&browser, "#driver", &["VK_EXT_device_fault", "Invalid write"]);
    browser.assert_quiet();
}

#[test]
fn a_program_with_no_names_gets_its_bindings_and_descriptions() {
    let browser = open(&lose(Driver::Radv, "descriptors bug=freed-image naming=none", &[]), &[]);
    assert_shows(&browser, "#verdict dl", &["decals (set 0, binding", "splat.comp"]);
    assert_shows(&browser, ".bound .fault", &["decals", "writes", "R32_UINT storage image, destroyed"]);
    assert_eq!(browser.texts(".bound .fault").len(), 1);
    assert!(browser.texts(".bound tr").len() > 2);
    assert_shows(&browser, ".row.first", &["splat.comp"]);
    browser.assert_quiet();
}

#[test]
fn the_tree_folds_and_searches_and_the_timeline_zooms() {
    let browser = open(&lose(Driver::Radv, "fault bug=freed", &[]), &[]);
    assert_shows(&browser, ".row.first.in_flight", &["vkCmdDispatch(4242, 1, 1)", "suspect 1"]);
    assert_eq!(browser.texts(".row[aria-expanded=false] bdi:first-of-type"), ["Before", "Sky"]);
    let rows = || browser.texts(".row").len();
    let at_first = rows();
    browser.click(".row[aria-expanded=false]");
    assert_eq!(rows(), at_first + 2);
    browser.type_into("#tree", LEFT);
    assert_eq!(rows(), at_first);
    browser.type_into("#tree", &[DOWN, RIGHT, RIGHT].concat());
    assert_shows(&browser, SELECTED_ROW, &["vkCmdDispatch(6, 1, 1)"]);
    browser.click("#fold");
    assert_eq!(rows(), 3, "a queue and two submissions");

    browser.type_into("#search", "DECORATE");
    assert_eq!(browser.text("#matches"), "2 matches");
    assert_eq!(browser.texts(".row mark"), ["Decorate"; 2]);
    assert!(!browser.text("#tree").contains("Particles"));
    browser.type_into("#search", &format!("{ENTER}n"));
    assert_shows(&browser, SELECTED_ROW, &["vkCmdDispatch(9, 1, 1)"]);
    browser.type_into("#search", "!");
    assert_eq!((browser.text("#matches").as_str(), rows()), ("0 matches", 0));
    browser.click("#reset");
    assert_eq!(rows(), at_first);

    assert_shows(&browser, "#lanes", &["host time", "Frame / Particles", "\"ParticlePool\" destroyed"]);
    // Where the bar lies depends on the run's timing, so a pan can take it out of view. A zoom must not.
    let bar = || browser.evaluate("document.querySelector('.bar.in_flight')?.style.cssText ?? null");
    let ticks = || browser.texts(".tick");
    let whole = (bar(), ticks());
    browser.click("#zoom-in");
    browser.type_into("#lanes", "++");
    let zoomed = bar();
    assert!(zoomed.is_string() && zoomed != whole.0 && ticks() != whole.1);
    browser.type_into("#lanes", LEFT);
    assert_ne!(bar(), zoomed);
    browser.click("#zoom-fit");
    assert_eq!((bar(), ticks()), whole);
    browser.click(".bar.alarm");
    assert_eq!(browser.texts(".bar.alarm.selected").len(), 1);
    assert_shows(&browser, "#timeline-detail", &[&browser.text(".bar.selected")]);
    browser.assert_quiet();
}

#[test]
fn radvs_waves_and_sections_and_a_kernel_log_are_shown() {
    let sandbox = Sandbox::new();
    radv::compile(&sandbox, "-gVS", "waves");
    radv::capture_waves(&sandbox, "waves");
    let log = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/kernel-logs/amdgpu-6.x.log");
    let browser = open(&sandbox, &["--kernel-log", log]);
    assert_shows(&browser, "#shaders", &["waves.comp:", "from the driver", "SPIR-V", "Machine code"]);
    assert_shows(&browser, "#verdict .source .marked", &["// @ "]);
    assert_shows(&browser, "#driver", &["RADV's hang report", "Kernel log", "page fault"]);
    assert_shows(&browser, ".sections", &["trace", "pipeline"]);
    browser.assert_quiet();
}

#[test]
fn a_traced_crash_shows_its_line_and_its_address() {
    let sandbox = Sandbox::new();
    let program = Driver::Lavapipe.testapp("bad-pointer access=write pointer=freed victim=5");
    sandbox.run(&program.captured(&["--trace-shaders"])).assert_exit(128 + libc::SIGSEGV);
    let browser = open(&sandbox, &[]);
    assert_shows(
        &browser,
        "#verdict .place",
        &["pointer.glsl:", "traced", "a write to 0x", "invocation (5, 0, 0)"],
    );
    assert_shows(&browser, "#verdict .disassembly .marked", &["OpStore"]);
    assert_shows(&browser, "#trace", &["that never finished"]);
    assert_shows(&browser, ".map", &["fault ▶ 1 byte", "\"Particles\", 64 MiB", "destroyed"]);
    browser.assert_quiet();
}

#[test]
fn a_deadlock_shows_who_waits_for_whom() {
    let sandbox = Sandbox::new();
    let program = Driver::Lavapipe.testapp("stall on=each-other");
    let mut running = sandbox.start(&program.captured(&["--watchdog", "0.5"]));
    running.wait_until_ready();
    running.wait_until("the watchdog fired", |running| running.has_stalled());
    let browser = open(&sandbox, &[]);
    assert_shows(&browser, "#verdict", &["Deadlock", "UploadDone", "Missing from this report"]);
    assert_shows(&browser, "#timeline-detail", &["not started", "waits for \"UploadDone\" = 77"]);
    assert_eq!([".bar.not_started", ".arrow"].map(|selector| browser.texts(selector).len()), [2, 2]);
    assert_shows(&browser, "#timeline", &["vkWaitForFences"]);
    browser.assert_quiet();
}

#[test]
fn a_simulated_fault_says_so_first() {
    let browser =
        open(&lose(Driver::Lavapipe, "fault", &["--simulate", "use-after-free:khr@Particles"]), &[]);
    assert_shows(&browser, "#verdict > :first-child", &["This fault was simulated", "No GPU failed"]);
    browser.assert_quiet();
}

#[test]
fn a_kernel_log_alone_makes_a_page() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("crash.vkfault"), include_str!("../kernel-logs/nvidia.log")).unwrap();
    let browser = open(&sandbox, &[]);
    assert_shows(&browser, "#driver", &["Xid"]);
    browser.assert_quiet();
}

#[test]
fn hostile_names_stay_text() {
    let sandbox = lose(Driver::Radv, "names bug=freed", &["--driver-diagnostics"]);
    let browser = open(&sandbox, &[]);
    let escaped =
        [r"</script><img src=x onerror=alert(1)><!--\u{1b}[2J", r"\u{202e}/../../owned\nforged", "\u{fffd}"];
    for part in [".summary", ".suspect", ".row.first", ".bar.destroyed", "#timeline-detail", ".map"] {
        assert_shows(&browser, part, &escaped);
    }
    assert_eq!(browser.evaluate("[document.images.length, document.scripts.length]"), json!([0, 3]));
    let is_unsafe =
        |character: char| character == '\u{202e}' || (character.is_control() && character != '\n');
    let page = fs::read_to_string(sandbox.path("crash.html")).unwrap();
    assert!(!page.contains(is_unsafe) && !page.contains("<!--") && !page.contains("\nforged"));
    assert!(!browser.evaluate("document.body.textContent").as_str().unwrap().contains(is_unsafe));
    browser.type_into("#search", "</script>");
    assert_shows(&browser, ".row mark", &["</script>"]);
    browser.assert_quiet();

    // The policy would stop a script that got in.
    fs::write(sandbox.path("crash.html"), page.replace("<main>", "<main><script>window.ran = 1</script>"))
        .unwrap();
    browser.load();
    assert_eq!(browser.evaluate("[document.scripts.length, window.ran]"), json!([4, null]));
}

#[test]
fn a_hundred_thousand_commands_make_few_elements_and_can_be_searched() {
    let browser = open(&lose(Driver::Radv, "crowd bug=freed", &[]), &[]);
    let assert_bounded =
        || assert!(browser.evaluate("document.querySelectorAll('*').length").as_u64().unwrap() < 2000);
    assert_shows(&browser, SELECTED_ROW, &["vkCmdDispatch(4242, 1, 1)"]);
    browser.click("#unfold");
    browser.type_into("#tree", END);
    assert!(browser.evaluate("document.getElementById('tree').scrollTop").as_f64().unwrap() > 2e6);
    assert_shows(&browser, "#tree", &["Next frame"]);
    assert_bounded();
    browser.type_into("#tree", HOME);
    assert_shows(&browser, SELECTED_ROW, &["Queue 0"]);

    browser.type_into("#search", "Simulate");
    assert_eq!(browser.text("#matches"), "100003 matches");
    assert_bounded();
    browser.click("#reset");
    browser.type_into("#search", "chunk 987");
    assert_eq!(browser.text("#matches"), "1 match");
    assert_shows(&browser, SELECTED_ROW, &["Chunk 987", "100 commands"]);
    browser.assert_quiet();
}
