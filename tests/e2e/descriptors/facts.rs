//! The dump has each set as the guilty submission found it, by whichever route it was written.

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};

const ROUTES: [&str; 13] = [
    "write",
    "copy",
    "template",
    "bind2",
    "dynamic",
    "mutable",
    "after-bind",
    "push",
    "push2",
    "push-template",
    "push-template2",
    "buffer",
    "buffer2",
];

/// A dump's facts, as `vkfault inspect` shows them.
struct Facts(Value);

fn list(value: &Value) -> impl DoubleEndedIterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| u64::from_str_radix(&value.as_str().unwrap()[2..], 16).unwrap())
}

impl Facts {
    fn of(arguments: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.run(&Driver::Radv.testapp(arguments).captured(&[])).assert_exit(EXIT_DEVICE_LOST);
        let run = sandbox.run(
            &Program::shell(r#""$1" inspect --json crash.vkfault > facts"#)
                .args([env!("CARGO_BIN_EXE_vkfault")]),
        );
        run.assert_exit(0);
        Self(
            serde_json::from_slice::<Value>(&std::fs::read(sandbox.path("facts")).unwrap()).unwrap()["facts"]
                .take(),
        )
    }

    fn guilty(&self) -> &Value {
        list(&self.0["SUBM"]).find(|submission| submission["finished"].is_null()).unwrap()
    }

    /// The name of the buffer or image that a descriptor leads to.
    fn name(&self, target: &Value) -> &str {
        let objects = || list(&self.0["OBJS"]);
        let holds = |object: &&Value| list(&object["ranges"]).any(|range| range["base"] == target["Address"]);
        let mut object = objects().filter(|object| object["name"] != "").find(holds);
        object = object.or_else(|| objects().find(|object| object["id"] == target["Object"]));
        let object = object.unwrap_or_else(|| panic!("nothing at {target}"));
        let viewed = || objects().find(|parent| parent["id"] == object["parents"][0]["id"]).unwrap();
        let named = if object["name"] == "" { viewed() } else { object };
        named["name"].as_str().unwrap()
    }

    /// The descriptors of the sets that the guilty submission binds, in order.
    fn descriptors(&self) -> Vec<&Value> {
        let (submission, id) = (self.guilty(), number(&self.guilty()["id"]));
        let recording =
            list(&self.0["RECS"]).find(|recording| recording["id"] == submission["recordings"][0]).unwrap();
        let sets = list(&recording["commands"]).filter_map(|command| command.get("BindSet"));
        let pages = sets
            .flat_map(|set| list(&self.0["DESC"]).filter(move |page| page["contents"] == set["contents"]));
        let holding = pages.filter(|page| (number(&page["since"])..number(&page["until"])).contains(&id));
        holding.flat_map(|page| list(&page["descriptors"])).collect()
    }

    #[track_caller]
    fn assert_has_each_dispatchs_own_resources(&self, case: &str) {
        let describe = |descriptor: &Value| {
            (number(&descriptor["binding"]), self.name(&descriptor["target"]).to_owned())
        };
        let names = [(0, "Params"), (1, "Particles"), (2, "Decals"), (3, "Weights"), (5, "Spare")];
        let expected =
            (0..4).flat_map(|dispatch| names.map(|(binding, name)| (binding, format!("{name} {dispatch}"))));
        assert_eq!(
            Vec::from_iter(self.descriptors().into_iter().map(describe)),
            Vec::from_iter(expected),
            "{case}"
        );
    }
}

#[test]
fn every_route_is_followed_and_a_later_rewrite_changes_nothing() {
    for route in ROUTES {
        Facts::of(&format!("descriptors route={route} bug=freed then=rewrite"))
            .assert_has_each_dispatchs_own_resources(route);
    }
}

#[test]
fn sets_that_were_freed_before_the_loss_are_still_there() {
    for case in [
        "route=write then=free",
        "route=write then=reset",
        "route=after-bind then=free",
        "route=after-bind then=reset",
    ] {
        Facts::of(&format!("descriptors bug=freed {case}")).assert_has_each_dispatchs_own_resources(case);
    }
}

#[test]
fn a_table_of_a_million_is_kept_whole() {
    let facts = Facts::of("bindless count=1000000 stale=999000");
    let descriptors = facts.descriptors();
    assert_eq!(descriptors.len(), 1_000_000);
    let names = [998_999, 999_000, 999_001].map(|element| facts.name(&descriptors[element]["target"]));
    assert_eq!(names, ["Meshes", "Streamed", "Meshes"]);
    assert_eq!(number(&descriptors[999_001]["offset"]), 64 * 999_001);
}

#[test]
fn indirect_arguments_are_read_before_the_program_can_rewrite_them() {
    let facts = Facts::of("descriptors bug=huge then=rewrite");
    let read =
        list(&facts.0["DATA"]).find(|data| facts.name(&json!({ "Object": data["buffer"] })) == "Arguments");
    assert_eq!(read.unwrap()["bytes"], "005ed0b20100000001000000");
}

#[test]
fn every_route_gives_the_same_result_under_capture_and_passes_validation() {
    for route in ROUTES {
        let (sandbox, program) =
            (Sandbox::new(), Driver::Lavapipe.testapp(&format!("descriptors route={route}")));
        let plain = sandbox.run(&program);
        plain.assert_exit(0).assert_stdout_has("sum ");
        let captured = sandbox.run(&Driver::Lavapipe.validate(program).captured(&[]));
        assert_eq!(captured.assert_exit(0).stdout, plain.stdout, "{route}");
    }
}
