//! `VK_NV_device_diagnostic_checkpoints`.

use super::{compared, lines, simulated, text_report};
use crate::support::{EXIT_DEVICE_LOST, Program, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE};

/// Checks what both forms of the program's query return, and that the report is none the worse.
#[track_caller]
fn assert_program_sees(arguments: &str, profile: &str, expected: &[String]) {
    let (run, sandbox) = compared(&format!("checkpoints submit2 {arguments}"), &format!("hang:{profile}"));
    run.assert_exit(EXIT_DEVICE_LOST);
    assert_eq!(lines(&run, "older "), expected);
    assert_eq!(lines(&run, "newer "), expected);
    sandbox.only_report().assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
}

fn stages(top: i64, bottom: i64) -> [String; 2] {
    [format!("TOP_OF_PIPE {top}"), format!("BOTTOM_OF_PIPE {bottom}")]
}

#[test]
fn the_program_gets_its_own_checkpoint_back_wherever_it_set_it() {
    for place in ["primary", "secondary", "caller", "earlier-secondary", "earlier-submission"] {
        assert_program_sees(&format!("place={place}"), "checkpoints", &stages(3, 2));
        assert_program_sees(&format!("place={place}"), "both-markers", &stages(3, 2));
        assert_program_sees(&format!("place={place}"), "nvidia", &stages(2, 2));
    }
}

#[test]
fn the_drivers_own_dump_holds_the_programs_checkpoint() {
    for (profile, method, ending) in
        [("both-markers", "buffer_marker", "bin"), ("nvidia", "transfer", "nv-gpudmp")]
    {
        let (_, sandbox) = compared(&format!("checkpoints value={}", 0x5eed), &format!("hang:{profile}"));
        let report = sandbox.only_report();
        sandbox.run(&Program::vkfault(&["extract", "crash.vkfault", "-o", "out"])).assert_exit(0);
        let binary = std::fs::read(sandbox.path(&format!("out/vendor-binary.{ending}"))).unwrap();
        assert_eq!(binary.last_chunk(), Some(&0x5eed_u64.to_le_bytes()), "{profile}");
        assert_eq!(report["device"]["marker_method"], method);
    }
}

#[test]
fn a_secondary_that_runs_twice_gives_the_checkpoint_and_the_blame_of_the_guilty_run() {
    for (profile, top) in [("both-markers", 3), ("checkpoints", 3), ("nvidia", 2)] {
        let (run, sandbox) = compared("checkpoints place=between-runs", &format!("hang:{profile}"));
        assert_eq!(lines(&run, "older "), stages(top, 2));
        sandbox.only_report().assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, "Simulate");
    }
}

#[test]
fn the_programs_checkpoints_locate_the_work_where_fills_cannot() {
    let (_, sandbox) = compared("checkpoints place=simultaneous", "hang:nvidia");
    sandbox.only_report().assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, "Simulate");
}

#[test]
fn checkpoints_are_the_layers_choice_if_the_program_has_no_use_for_them() {
    let (_, sandbox) = compared("fault", "hang:both-markers");
    assert_eq!(sandbox.only_report()["device"]["marker_method"], "checkpoint");
}

#[test]
fn any_value_survives_even_one_that_looks_like_the_layers() {
    for value in [0, -1, 0xf500_0000_0100_0001_u64 as i64] {
        assert_program_sees(&format!("value={value}"), "checkpoints", &stages(3, value));
    }
}

#[test]
fn a_program_that_set_none_gets_none_of_the_layers() {
    assert_program_sees("place=nowhere", "nvidia", &[]);
}

#[test]
fn the_report_names_the_stages_and_shows_the_programs_value_through_either_query() {
    for form in ["", "submit2"] {
        let (_, sandbox) = compared(&format!("checkpoints value={} {form}", 0x5eed), "hang:checkpoints");
        let text = text_report(&sandbox).to_lowercase().replace('_', " ");
        for words in ["top of pipe", "bottom of pipe", "0x5eed"] {
            assert!(text.contains(words), "the report lacks {words:?}");
        }
    }
}

#[test]
fn checkpoints_find_the_command_however_the_work_is_submitted() {
    for (arguments, command) in [
        ("fault command=draw", "vkCmdDraw"),
        ("fault shape=secondary", "vkCmdDispatch"),
        ("fault shape=secondary command=draw", "vkCmdDraw"),
        ("fault shape=simultaneous", "vkCmdDispatch"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.run(&simulated(arguments, "hang:nvidia")).assert_exit(EXIT_DEVICE_LOST);
        sandbox.only_report().assert_first_suspect(command, GUILTY_LABELS, GUILTY_PIPELINE);
    }
}
