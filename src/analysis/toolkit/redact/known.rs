//! The text that is known to be safe, because it comes from a list or has a shape that leaves no room for more.

use super::text::REMOVED;
use crate::vulkan::generated::commands::COMMANDS;
use regex_lite::Regex;
use std::collections::HashSet;
use std::sync::LazyLock;

/// Variables whose values are a driver's or a translator's own switches.
const VARIABLES: &str = "\
    ACO_DEBUG AMD_DEBUG AMD_VULKAN_ICD ANV_DEBUG DXVK_DEBUG DXVK_FRAME_RATE DXVK_HUD GALLIUM_DRIVER INTEL_DEBUG \
    LP_DEBUG LP_NUM_THREADS LP_PERF LVP_DEBUG MESA_DEBUG MESA_LOADER_DRIVER_OVERRIDE MESA_SHADER_CACHE_DISABLE \
    MESA_VK_ABORT_ON_DEVICE_LOSS MESA_VK_DEVICE_SELECT MESA_VK_VERSION_OVERRIDE MESA_VK_WSI_DEBUG \
    MESA_VK_WSI_PRESENT_MODE NIR_DEBUG NVK_DEBUG PANVK_DEBUG RADV_DEBUG RADV_EXPERIMENTAL RADV_PERFTEST TU_DEBUG \
    VKD3D_CONFIG VKD3D_DEBUG VKD3D_DISABLE_EXTENSIONS VKD3D_FEATURE_LEVEL VKD3D_SHADER_MODEL VK_INSTANCE_LAYERS \
    VK_LOADER_LAYERS_DISABLE VK_LOADER_LAYERS_ENABLE ZINK_DEBUG ZINK_DESCRIPTORS __GL_SHADER_DISK_CACHE \
    __NV_PRIME_RENDER_OFFLOAD";

/// The words in which vkfault says what a gap is about. Any other may be a file's or a shader's name.
const GAP_WORDS: &str = "\
    a abort account address addresses adds alive and any are at binary buffer buffers call callback checkpoints code \
    collected command commands compiled copy could device driver dump earlier end ended destroyed events facts fault \
    faults features fences file finished for from further gives host how in inside its journal keeps kernel large later \
    left list log logs loss mark markers messages names newer not objects of off only original part parts perhaps \
    pipelines process program progress provisional ranges reason recent recorded recovered redact redacted removed \
    reports run running s sc semaphores shader shaders showed signals simultaneous some start state still submissions \
    that the their to trace traced trail unfinished use vendor very vkfault vulkan waits was what when while with work \
    be blocked modules stacks";

const ENGINES: &str =
    r"ANGLE|Damavand|Dawn|DXVK|Godot Engine|mesa zink|Unity|UnrealEngine[0-9.]*|vkd3d|wgpu-hal";

fn whole(pattern: &str) -> Regex {
    Regex::new(&format!("^(?:{pattern})$")).expect("the pattern is fixed")
}

pub static VULKAN_NAME: LazyLock<Regex> = LazyLock::new(|| whole("vk[A-Z][A-Za-z0-9]+|VK_[A-Z]+_[a-z0-9_]+"));
pub static VERSION: LazyLock<Regex> = LazyLock::new(|| whole(r"\d+\.\d+\.\d+"));
pub static ENGINE: LazyLock<Regex> = LazyLock::new(|| whole(ENGINES));
pub static SWITCHES: LazyLock<Regex> = LazyLock::new(|| whole(r"[\w,;:.+~*! -]*"));

pub fn keep_if(is_known: bool, text: &mut String) {
    if !is_known && !text.is_empty() {
        *text = REMOVED.into();
    }
}

pub fn keep_matching(shape: &Regex, text: &mut String) {
    keep_if(shape.is_match(text), text);
}

pub fn is_variable(name: &str) -> bool {
    VARIABLES.split(' ').any(|known| known == name)
}

pub fn is_parameter(name: &str) -> bool {
    static NAMES: LazyLock<HashSet<&str>> = LazyLock::new(|| {
        COMMANDS.iter().flat_map(|command| command.parameters).map(|(name, _)| *name).collect()
    });
    NAMES.contains(name)
}

/// What `--simulate` takes before its label.
#[cfg(feature = "cli")]
pub fn is_scenario(text: &str) -> bool {
    text.parse::<crate::simulate::Simulation>().is_ok()
}

/// The fuzz targets are built without the simulator.
#[cfg(not(feature = "cli"))]
pub fn is_scenario(_: &str) -> bool {
    false
}

/// Keeps vkfault's own words, Vulkan's names and counts.
pub fn gap_subject(what: &str) -> String {
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| GAP_WORDS.split(' ').collect());
    let is_known = |word: &str| {
        word.split(['(', ')', '`', '\'', ',']).filter(|part| !part.is_empty()).all(|part| {
            WORDS.contains(&*part.to_ascii_lowercase())
                || VULKAN_NAME.is_match(part)
                || part.parse::<u32>().is_ok()
        })
    };
    let mut words = Vec::from_iter(what.split(' ').map(|word| if is_known(word) { word } else { REMOVED }));
    words.dedup_by(|next, word| *next == REMOVED && *word == REMOVED);
    words.join(" ")
}

/// A kernel's release goes on with whatever its builder chose, which is often a user or a host.
pub fn system(text: &str) -> String {
    static SYSTEM: LazyLock<Regex> = LazyLock::new(|| {
        whole(r"(Linux|Windows) (\d+(?:\.\d+)*)\S* (x86_64|aarch64|riscv64|ppc64le|loongarch64)")
    });
    SYSTEM.captures(text).map_or(REMOVED.into(), |parts| [&parts[1], &parts[2], &parts[3]].join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::model::topic;

    #[test]
    fn the_gaps_that_the_analysis_knows_stay_and_a_shaders_name_goes() {
        for what in [
            topic::OBJECTS_SECTION,
            topic::LIVE_OBJECTS,
            topic::DESTROYED_OBJECTS,
            topic::PART_OF_JOURNAL,
            topic::END_OF_RUN,
            topic::DRIVER_RANGES,
            topic::FAULT_ACCOUNT,
            topic::EXT_FAULT_ACCOUNT,
            topic::KHR_FAULT_ACCOUNT,
            topic::KERNEL_LOG,
            "3 shader(s) of recent work",
        ] {
            assert_eq!(gap_subject(what), what);
        }
        assert_eq!(gap_subject("the trace of secret boss.comp"), "the trace of <removed>");
    }

    #[test]
    fn a_kernel_keeps_only_its_numbers() {
        assert_eq!(system("Linux 6.12.4-anns-laptop x86_64"), "Linux 6.12.4 x86_64");
    }
}
