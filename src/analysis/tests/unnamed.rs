//! Programs that name nothing: resources, attachments, arguments and shaders.

use super::builder::*;
use super::timeline::assert_drawable;
use crate::analysis::reconstruct::descriptions::with_article;
use crate::analysis::symbolize::spirv::tests::compilers::glslang;
use crate::format::model::*;
use crate::report::{Report, Suspect};
use crate::vulkan::commands::command_type;
use crate::vulkan::generated::commands::COMMANDS;
use ash::vk::{Format, ImageLayout, ImageUsageFlags as Usage};
use rspirv::binary::Assemble;
use rspirv::spirv;

/// A call of a real command, with values for its parameters by the ends of their names.
fn real(facts: &mut Facts, name: &str, arguments: &[u64], details: &[(&str, u64)]) -> Command {
    let index = COMMANDS.iter().position(|command| command.name.to_str() == Ok(name)).unwrap();
    let id = 1000 + facts.command_types.len() as u16;
    let described = CommandType { id, ..command_type(index as u16).unwrap() };
    let place =
        |end| described.parameters.iter().position(|parameter| parameter.name.ends_with(end)).unwrap();
    let details = details.iter().map(|&(end, value)| (place(end) as u16, value)).collect();
    facts.command_types.push(described);
    Command::Call { command_type: id, marked: true, arguments: arguments.into(), details }
}

fn image(facts: &mut Facts, format: Format, usage: Usage) -> &mut Object {
    let (format, usage) = (format.as_raw(), usage.as_raw());
    let image = facts.object(ObjectType::IMAGE, "");
    image.detail =
        ObjectDetail::Image { flags: 0, usage, format, extent: [512, 512, 1], levels: 1, layers: 1 };
    image
}

fn view(facts: &mut Facts, format: Format) -> u64 {
    let image = image(facts, format, Usage::COLOR_ATTACHMENT).id.0;
    facts.object(ObjectType::IMAGE_VIEW, "").build_on(image, 0).id.0
}

fn hang_in(mut facts: Facts, commands: Vec<Command>) -> Report {
    facts.run(commands, u32::MAX, 1);
    facts.report()
}

fn the_draw(report: &Report, vertices: u64) -> &Suspect {
    let is_it = |s: &&Suspect| s.command == "vkCmdDraw" && s.argument_summary == vertices.to_string();
    report.suspects.iter().find(is_it).unwrap()
}

fn roles(suspect: &Suspect) -> Vec<String> {
    let format = |one: &crate::report::Attachment| one.resource.details.format.clone().unwrap();
    suspect.attachments.iter().map(|one| format!("{}: {}", one.role, format(one))).collect()
}

#[test]
fn a_verdict_describes_a_resource_and_leaves_its_handle_out() {
    let mut facts = fault_during(POOL + 0x3000, vec![push(POOL), dispatch(1)]);
    facts.buffer("", POOL, MIB).destroy(96).detail = ObjectDetail::Buffer { flags: 0, usage: 0x22 };
    let report = facts.report();
    report.assert_says("offset 0x3000 of a 1 MiB storage buffer");
    report.assert_says("points to the 1 MiB storage buffer");
    assert_eq!(report.first_resource().details.usage, ["transfer_dst", "storage_buffer"]);

    let mut facts = fault_during(POOL + 0x3000, vec![dispatch(1)]);
    let range = AddressRange { base: GpuAddress(POOL), size: MIB, ..Default::default() };
    image(&mut facts, Format::R32_UINT, Usage::STORAGE | Usage::SAMPLED).destroy(96).ranges.push(range);
    let report = facts.report();
    report.assert_says("The GPU wrote to a 512x512 R32_UINT storage image");
    assert_eq!(report.first_resource().details.extent, Some([512, 512, 1]));
}

#[test]
fn the_article_follows_the_spoken_number() {
    for text in ["an 8 KiB buffer", "an 11-byte buffer", "an 800x600 image", "a 180x90 image", "an image"] {
        assert_eq!(with_article(text.split_once(' ').unwrap().1), text);
    }
}

#[test]
fn each_subpass_has_its_own_roles_with_or_without_a_framebuffers_own_views() {
    use AttachmentRole::*;
    for is_imageless in [false, true] {
        let mut facts = crash();
        let views =
            [Format::D32_SFLOAT, Format::R8_UNORM, Format::R16_SFLOAT].map(|format| view(&mut facts, format));
        let uses = [(0, Color, 1, 1), (0, DepthStencil, 0, 0), (1, Color, 0, 2), (1, Input, 0, 1)];
        let uses =
            uses.map(|(subpass, role, slot, attachment)| SubpassUse { subpass, role, slot, attachment });
        let pass = facts.object(ObjectType::RENDER_PASS, "");
        pass.detail = ObjectDetail::RenderPass { uses: uses.into() };
        let mut details = vec![("renderPass", pass.id.0), ("width", 512), ("height", 256)];
        let framebuffer = facts.object(ObjectType::FRAMEBUFFER, "");
        details.push(("framebuffer", framebuffer.id.0));
        for view in views {
            match is_imageless {
                true => details.push(("pAttachments", view)),
                false => _ = framebuffer.build_on(view, 0),
            }
        }
        let begin = real(&mut facts, "vkCmdBeginRenderPass", &[0], &details);
        let next = real(&mut facts, "vkCmdNextSubpass", &[0], &[]);
        let report = hang_in(facts, vec![begin, draw(1), next, draw(2), call(END_PASS, &[]), draw(3)]);
        assert_eq!(roles(the_draw(&report, 1)), ["color 1: R8_UNORM", "depth: D32_SFLOAT"]);
        assert_eq!(roles(the_draw(&report, 2)), ["color 0: R16_SFLOAT", "input 0: R8_UNORM"]);
        assert_eq!(roles(the_draw(&report, 3)), [""; 0]);
        assert!(report.to_string().contains("vkCmdBeginRenderPass(512x256, R8_UNORM, D32_SFLOAT)"));
    }
}

#[test]
fn an_unused_color_attachment_keeps_its_number() {
    let mut facts = crash();
    let [color, resolve] = [Format::R8_UNORM, Format::R8_SRGB].map(|format| view(&mut facts, format));
    let [view, resolve_view] = ["pColorAttachments.imageView", "pColorAttachments.resolveImageView"];
    let details = [(view, 0), (resolve_view, 0), (view, color), (resolve_view, resolve)];
    let begin = real(&mut facts, "vkCmdBeginRendering", &[], &details);
    let report = hang_in(facts, vec![begin, draw(1)]);
    assert_eq!(roles(the_draw(&report, 1)), ["color 1: R8_UNORM", "resolve 1: R8_SRGB"]);
}

#[test]
fn arguments_are_words() {
    let mut facts = crash();
    let atlas = image(&mut facts, Format::R8_UNORM, Usage::SAMPLED).id.0;
    let staging = facts.buffer("Staging", POOL, MIB).id.0;
    let layout = ImageLayout::TRANSFER_DST_OPTIMAL.as_raw() as u64;
    let transition = [
        ("imageMemoryBarrierCount", 1),
        (".image", atlas),
        ("pImageMemoryBarriers.srcStageMask", 0x800),
        ("pImageMemoryBarriers.dstStageMask", 1 << 32),
        ("oldLayout", 0),
        ("newLayout", layout),
    ];
    let copy = [("srcBuffer", staging), ("dstImage", atlas), ("dstImageLayout", layout), ("regionCount", 2)];
    let copied = r#""Staging", 512x512 R8_UNORM sampled image, TRANSFER_DST_OPTIMAL, 2 regions"#;
    let changed = "compute -> copy, 512x512 R8_UNORM sampled image UNDEFINED -> TRANSFER_DST_OPTIMAL";
    for (command, expected) in [
        (real(&mut facts, "vkCmdCopyBufferToImage", &copy.map(|value| value.1), &[]), copied),
        (real(&mut facts, "vkCmdCopyBufferToImage2", &[], &copy), copied),
        (real(&mut facts, "vkCmdPipelineBarrier2", &[], &transition), changed),
        (real(&mut facts, "vkCmdPipelineBarrier2", &[], &[(".memoryBarrierCount", 2)]), "2 barriers"),
        (
            real(&mut facts, "vkCmdDrawMultiEXT", &[1, 1, 0, 12], &[("vertexCount", 36)]),
            "36 vertices, 1 instance",
        ),
        (real(&mut facts, "vkCmdDrawMultiEXT", &[3, 2, 0, 12], &[]), "3 draws, 2 instances"),
    ] {
        assert_eq!(hang_in(facts.clone(), vec![command]).suspects[0].argument_summary, expected);
    }
    let command = real(&mut facts, "vkCmdClearColorImage", &[atlas, layout, 1], &[]);
    let report = hang_in(facts, vec![command]);
    let argument = &report.suspects[0].arguments[1];
    assert_eq!((&*argument.value, argument.description.as_deref()), ("7", Some("TRANSFER_DST_OPTIMAL")));
}

fn running(mut facts: Facts, code: Vec<u8>) -> Report {
    let hash = ShaderHash::of(&code);
    facts.shaders.push(Shader { hash, code });
    let stage = Stage { stage: 0x20, entry_point: "main".into(), shader: Some(hash), ..Default::default() };
    let pipeline = facts.object(ObjectType::PIPELINE, "");
    pipeline.detail = ObjectDetail::Program { stages: vec![stage] };
    let handle = pipeline.handle;
    hang_in(facts, vec![bind(1, handle), dispatch(1)])
}

#[test]
fn a_pipeline_is_named_by_what_its_shader_holds() {
    let name = |string: Option<&str>, function_name: &str| {
        let mut module = rspirv::dr::Builder::new();
        module.memory_model(spirv::AddressingModel::Logical, spirv::MemoryModel::GLSL450);
        if let Some(string) = string {
            let file = module.string(string);
            module.source(spirv::SourceLanguage::Unknown, 0, Some(file), None::<String>);
        }
        let void = module.type_void();
        let signature = module.type_function(void, []);
        let function = module.begin_function(void, None, spirv::FunctionControl::NONE, signature).unwrap();
        module.begin_block(None).unwrap();
        module.ret().unwrap();
        module.end_function().unwrap();
        module.entry_point(spirv::ExecutionModel::GLCompute, function, "main", []);
        module.name(function, function_name);
        let code = module.module().assemble().into_iter().flat_map(u32::to_le_bytes).collect();
        running(crash(), code).suspects[0].pipeline_description.clone().unwrap()
    };
    assert_eq!(name(Some("CS_0a1b2c"), "main"), "CS_0a1b2c");
    assert_eq!(name(Some(r"C:\game\blur.hlsl"), "main"), "blur.hlsl");
    assert_eq!(name(None, "BlurCS"), "BlurCS");
    assert!(name(None, "main").starts_with("compute shader "));
    let report = running(crash(), glslang("particles.comp", "-gVS"));
    assert_eq!(report.suspects[0].shaders[0].source_name.as_deref(), Some("particles.comp"));
}

#[test]
fn without_debug_info_a_candidate_is_told_in_words() {
    let mut facts = crash();
    facts.fault(WRITE, POOL, 0x1000);
    let report = running(facts, glslang("particles.comp", "-g0"));
    let deeds: Vec<_> =
        report.suspects[0].locations.iter().filter_map(|at| at.description.as_deref()).collect();
    assert!(deeds.iter().any(|deed| deed.contains("set 0, binding ")), "{deeds:?}");
    let text = report.to_string();
    assert!(text.contains("the compute shader") && !text.contains("Op") && !text.contains('%'), "{text}");
}

#[test]
fn a_long_run_of_finished_submissions_is_one_line() {
    let mut facts = crash();
    for index in 0..50 {
        facts.run(dispatches(1), 2, 2).finished = Some(ms(SUBMITTED + index + 1));
    }
    facts.run(dispatches(1), 1, 1);
    let report = facts.report();
    assert_drawable(&report);
    let text = report.to_timeline();
    assert!(text.contains("#1 to #48: 48 finished submissions") && text.contains("#51 submit, in flight"));
    assert!(text.contains("#49 submit") && text.lines().count() < 30, "{text}");
}
