#!/usr/bin/env python3
"""Writes src/vulkan/generated/ and the analysis's table of names from the Vulkan registry.

usage: scripts/generate_tables.py PATH/TO/vk.xml

Layouts are worked out for each of the three ABIs that the layer is built for. tests/native/layouts.txt gets them too,
so that a test can compare them with the C header.
"""

import re
import sys
import textwrap
import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

OUTPUT = Path(__file__).resolve().parent.parent / "src/vulkan/generated"
# The analysis is also built without src/vulkan/.
NAMES_OUTPUT = OUTPUT.parent.parent / "analysis/reconstruct/generated_names.rs"
NAMED_TYPES = ["VkFormat", "VkBufferUsageFlagBits", "VkImageUsageFlagBits", "VkPipelineStageFlagBits"]
C_SIZES = {
    **dict.fromkeys(["char", "uint8_t", "int8_t"], 1),
    **dict.fromkeys(["uint16_t", "int16_t"], 2),
    **dict.fromkeys(["uint32_t", "int32_t", "int", "float", "zx_handle_t"], 4),
    **dict.fromkeys(["uint64_t", "int64_t", "double"], 8),
}
LAYOUTS_OUTPUT = OUTPUT.parents[2] / "tests/native/layouts.txt"
# The size of a pointer and the alignment of 64-bit members: any 64-bit system, x86 on Linux, and x86 on Windows.
ABIS = [(8, 8), (4, 4), (4, 8)]
# The first pattern that matches a command's name gives its class.
CLASSES = [
    ("Binding", r"Bind(IndexBuffer|VertexBuffers|DescriptorBuffers|TransformFeedbackBuffers|\w+Heap)"),
    ("Execute", r"ExecuteCommands"),
    ("Generated", r"ExecuteGeneratedCommands"),
    ("BeginPass", r"BeginRender"),
    ("NextPass", r"NextSubpass"),
    ("EndPass", r"EndRender"),
    ("Draw", r"Draw"),
    ("Dispatch", r"Dispatch(?!Graph|DataGraph)"),
    ("TraceRays", r"TraceRays"),
    ("Barrier", r"PipelineBarrier|(Set|Reset|Wait)Event"),
    ("Transfer", r"Copy|Blit|Clear|Fill|Resolve|Update(Buffer|Memory)|Decompress"),
    ("Query", r"\w*(Query|Timestamp|Marker|Checkpoint|ConditionalRendering|TransformFeedback|Gpa|Instrumentation)"),
    ("Other", r""),
]
# What is recorded of an array's first element alone, by the end of the element's type. It makes the command readable.
FIRST_ELEMENT = [
    (r"MemoryBarrier2?$", ("srcStageMask", "dstStageMask", "oldLayout", "newLayout")),
    (r"MultiDraw\w*InfoEXT$", ("firstVertex", "vertexCount", "firstIndex", "indexCount")),
]
# The structs of a pNext chain that are followed, by the struct that they extend.
CHAINED = {"VkRenderPassBeginInfo": "VkRenderPassAttachmentBeginInfo"}
# Newer than ash, or Vulkan SC: src/vulkan/newer.rs declares them by hand and checks them against these.
HAND_WRITTEN = [
    "VkDeviceFaultInfoKHR",
    "VkDeviceFaultDebugInfoKHR",
    "VkDeviceFaultShaderAbortMessageInfoKHR",
    "VkPhysicalDeviceFaultFeaturesKHR",
    "VkPhysicalDeviceShaderAbortFeaturesKHR",
    "VkFaultData",
    "VkFaultCallbackInfo",
    "VkPhysicalDeviceVulkanSC10Properties",
    "VkPushDataInfoEXT",
]

# For each parameter's path and each command that has it, the type that names its values.
NamedTypes = dict[str, dict[str, str | None]]


def text(node: ET.Element | None) -> str:
    assert node is not None and node.text is not None
    return node.text


def for_vulkan(node: ET.Element) -> bool:
    return "vulkan" in node.get("api", "vulkan").split(",")


@dataclass
class Member:
    """A struct's member or a command's parameter."""

    name: str
    type: str
    pointers: int
    const: bool
    dimensions: list[str]
    bits: int | None
    node: ET.Element
    offset: int = 0

    @staticmethod
    def parse(node: ET.Element) -> "Member":
        parts = (("" if part.tag == "comment" else part.text or "") + (part.tail or "") for part in node)
        source = (node.text or "") + "".join(parts)
        bits = re.search(r":\s*(\d+)", source)
        return Member(
            name=text(node.find("name")),
            type=text(node.find("type")),
            pointers=source.count("*"),
            const=source.strip().startswith("const"),
            dimensions=re.findall(r"\[(\w+)\]", source),
            bits=int(bits[1]) if bits else None,
            node=node,
        )


class Registry:
    def __init__(self, path: str) -> None:
        root = ET.parse(path).getroot()
        self.types = {
            node.get("name") or node.findtext("name") or text(node.find("proto/name")): node
            for node in root.findall("types/type")
            if for_vulkan(node)
        }
        self.wide_enums = {node.get("name") for node in root.findall("enums") if node.get("bitwidth") == "64"}
        self.values: dict[str, int] = {}
        for parent in [*root.findall("enums"), *root.findall("feature"), *root.findall("extensions/extension")]:
            for node in parent.iter("enum"):
                if "offset" in node.attrib:
                    extension = int(node.get("extnumber") or parent.attrib["number"])
                    value = 1_000_000_000 + (extension - 1) * 1000 + int(node.attrib["offset"])
                    self.values[node.attrib["name"]] = value
                elif node.get("value", "").isdigit():
                    self.values[node.attrib["name"]] = int(node.attrib["value"])
        self.vendors = [node.attrib["name"] for node in root.findall("tags/tag")]
        # Each enum's and each flag type's names, by value or by bit.
        self.names: dict[str, dict[int, str]] = {}
        supported = [node for node in root.findall("extensions/extension") if node.get("supported") != "disabled"]
        for parent in [*root.findall("enums"), *root.findall("feature"), *supported]:
            for node in parent.iter("enum"):
                owner = parent.get("name") if parent.tag == "enums" else node.get("extends")
                name = node.attrib["name"]
                number = int(node.attrib["bitpos"]) if "bitpos" in node.attrib else self.values.get(name)
                if owner and number is not None and ("bitpos" in node.attrib) == ("FlagBits" in owner):
                    self.names.setdefault(owner, {}).setdefault(number, name)
        nodes = [node for node in root.findall("commands/command") if for_vulkan(node)]
        self.commands = {text(node.find("proto/name")): node for node in nodes if "alias" not in node.attrib}
        self.commands |= {
            node.attrib["name"]: self.commands[node.attrib["alias"]] for node in nodes if "alias" in node.attrib
        }
        self.extension_commands = {
            node.attrib["name"]: sorted({command.attrib["name"] for command in node.findall("require/command")})
            for node in root.findall("extensions/extension")
        }
        header = self.types["VK_HEADER_VERSION"].find("name")
        assert header is not None and header.tail is not None
        self.version = header.tail.strip()
        self.pointer_size, self.widest_alignment = ABIS[0]
        # The structs whose layouts the tables rest on.
        self.laid_out: set[str] = set()
        self.only_sized: set[str] = set()

    def resolve(self, name: str) -> str:
        alias = self.types[name].get("alias")
        return self.resolve(alias) if alias else name

    def category(self, name: str) -> str:
        return self.types[self.resolve(name)].get("category", "")

    def parameters(self, command: str) -> list[Member]:
        return [Member.parse(node) for node in self.commands[command].findall("param") if for_vulkan(node)]

    def size_and_alignment(self, name: str) -> tuple[int, int]:
        name = self.resolve(name)
        category = self.category(name)
        if category in ("struct", "union"):
            return self.layout(name)[1:]
        if category in ("basetype", "bitmask"):
            return self.size_and_alignment(text(self.types[name].find("type")))
        if category == "enum":
            size = 8 if name in self.wide_enums else 4
        elif self.is_pointer_sized(name):
            size = self.pointer_size
        else:
            size = 8 if category == "handle" else C_SIZES[name]
        return size, min(size, self.widest_alignment)

    def is_pointer_sized(self, name: str) -> bool:
        is_dispatchable = self.types[self.resolve(name)].findtext("type") == "VK_DEFINE_HANDLE"
        return is_dispatchable or name in ("size_t", "HANDLE") or self.category(name) == "funcpointer"

    def layout(self, name: str) -> tuple[list[Member], int, int]:
        """The members with their offsets, the size and the alignment."""
        node = self.types[self.resolve(name)]
        members = [Member.parse(member) for member in node.findall("member") if for_vulkan(member)]
        end = used_bits = 0
        largest = 1
        for member in members:
            pointer = self.pointer_size, self.pointer_size
            size, alignment = pointer if member.pointers else self.size_and_alignment(member.type)
            for dimension in member.dimensions:
                size *= int(dimension) if dimension.isdigit() else self.values[dimension]
            if member.bits and used_bits % 32:
                member.offset = end - 4
            elif node.get("category") == "struct":
                member.offset = -(-end // alignment) * alignment
            used_bits = used_bits + member.bits if member.bits else 0
            end = max(end, member.offset + size)
            largest = max(largest, alignment)
        self.laid_out.add(self.resolve(name))
        return members, -(-end // largest) * largest, largest

    def structure_type(self, name: str) -> int:
        return self.values[self.types[name].findall("member")[0].attrib["values"]]

    def abi_type(self, parameter: Member) -> str:
        """A Rust type that is passed as the parameter is."""
        if parameter.pointers or parameter.dimensions or self.is_pointer_sized(parameter.type):
            return "Pointer"
        assert self.category(parameter.type) not in ("struct", "union") and parameter.type != "float"
        return {4: "u32", 8: "u64"}[self.size_and_alignment(parameter.type)[0]]

    def value_type(self, member: Member) -> str | None:
        """How to show a scalar; None for anything else."""
        name, category = self.resolve(member.type), self.category(member.type)
        if member.name == "pCheckpointMarker":
            return "Bits"
        if member.dimensions or member.bits or member.name == "sType":
            return None
        if category == "handle":
            return f"Handle(ObjectType({self.values[self.types[name].attrib['objtypeenum']]}))"
        if name == "VkDeviceAddress":
            return "Address"
        if category == "bitmask" or "FlagBits" in name:
            return "Bits"
        if category == "enum" or name == "int32_t":
            return "Signed"
        return "Unsigned" if name in ("uint32_t", "uint64_t", "VkDeviceSize", "VkBool32") else None

    def named_type(self, member: Member) -> str | None:
        """The enum or the flag bits that name its values."""
        name = self.resolve(member.type)
        if self.category(name) == "bitmask":
            name = self.types[name].get("requires") or self.types[name].get("bitvalues") or ""
        return name.removesuffix("2") if name in self.names else None


@dataclass
class Walk:
    """Works out which values behind a command's pointers to record, and the steps that reach them."""

    registry: Registry
    parameters: list[tuple[str, str]] = field(default_factory=list)
    named_types: dict[str, str | None] = field(default_factory=dict)

    def add(self, member: Member, path: str, kind: str) -> None:
        self.parameters.append((path, kind))
        self.named_types[path] = self.registry.named_type(member)

    def value(self, member: Member, path: str, offset: int, in_array: bool, owner: str) -> list[str]:
        registry = self.registry
        if registry.category(member.type) in ("struct", "union"):
            if member.dimensions or "DeviceOrHostAddress" not in member.type:
                return self.members(registry.layout(member.type)[0], f"{path}.", offset, in_array, member.type)
            kind: str | None = "Address"
        else:
            kind = registry.value_type(member)
        # Arrays can be long, so of their elements only what leads to memory is kept.
        extent = member.type == "VkDeviceSize" and "Barrier" not in owner
        if kind is None or (in_array and not extent and not kind.startswith(("Handle", "Address"))):
            return []
        self.add(member, path, kind)
        wide = registry.size_and_alignment(member.type)[0] == 8
        return [f"Value {{ at: {offset}, wide: {str(wide).lower()}, parameter: {len(self.parameters) - 1} }}"]

    def pointer(self, member: Member, siblings: list[Member], path: str, base: int, in_array: bool) -> list[str]:
        length = member.node.get("len")
        count = next((sibling for sibling in siblings if sibling.name == length), None)
        # Without implicit validity the pointer may be garbage that the driver ignores.
        unsafe = "noautovalidity" in member.node.attrib or "stride" in member.node.attrib
        if unsafe or member.pointers > 1 or not member.const or member.type in ("void", "char"):
            return []
        if member.type == "VkCommandBuffer" or (length and (not count or count.type != "uint32_t")):
            return []
        try:
            stride = self.registry.size_and_alignment(member.type)[0]
        except KeyError:  # a type of another header
            return []
        steps = self.value(member, path, 0, in_array or count is not None, "")
        count_at = f"Some({base + count.offset})" if count else "None"
        follow = f"Follow {{ at: {base + member.offset}, count_at: {count_at}, stride: {stride}"
        return [f"{follow}, steps: &[{', '.join(steps)}] }}"] if steps else []

    def first_elements(self, members: list[Member], prefix: str, base: int) -> list[str]:
        """These steps come last, so that they crowd nothing that leads to memory out of a record."""
        steps = []
        for member in members:
            count = next((other for other in members if other.name == member.node.get("len")), None)
            element = self.registry.resolve(member.type)
            wanted = next((names for pattern, names in FIRST_ELEMENT if re.search(pattern, element)), None)
            if not count or not wanted:
                continue
            inner = [
                step
                for part in self.registry.layout(element)[0]
                if part.name in wanted
                for step in self.value(part, f"{prefix}{member.name}.{part.name}", part.offset, False, element)
            ]
            place = f"at: {base + member.offset}, count_at: {base + count.offset}"
            steps += [f"First {{ {place}, steps: &[{', '.join(inner)}] }}"] if inner else []
        return steps

    def chained(self, path: str, offset: int, extension: str) -> list[str]:
        inner = self.members(self.registry.layout(extension)[0], f"{path}.", 0, True, extension)
        test = f"at: {offset}, structure_type: {self.registry.structure_type(extension)}"
        return [f"Chained {{ {test}, steps: &[{', '.join(inner)}] }}"]

    def members(self, members: list[Member], prefix: str, base: int, in_array: bool, owner: str) -> list[str]:
        steps: list[str] = []
        if self.registry.category(owner) == "union":
            return steps
        for member in members:
            path, offset = prefix + member.name, base + member.offset
            selector = next((other for other in members if other.name == member.node.get("selector")), None)
            if member.name == "pNext" and owner in CHAINED:
                steps += self.chained(path, offset, CHAINED[owner])
            elif member.pointers:
                steps += self.pointer(member, members, path, base, in_array)
            elif selector:
                for arm in self.registry.layout(member.type)[0]:
                    if arm.pointers or not (inner := self.value(arm, f"{path}.{arm.name}", offset, in_array, "")):
                        continue
                    for selection in arm.node.attrib["selection"].split(","):
                        test = f"at: {base + selector.offset}, equals: {self.registry.values[selection]}"
                        steps.append(f"When {{ {test}, steps: &[{', '.join(inner)}] }}")
            else:
                steps += self.value(member, path, offset, in_array, owner)
        return steps if in_array else steps + self.first_elements(members, prefix, base)


def signature(registry: Registry, command: str) -> str:
    rest = registry.parameters(command)[1:]
    return ", ".join(f"a{index}: {registry.abi_type(parameter)}" for index, parameter in enumerate(rest))


def recorded_commands(registry: Registry, named_types: NamedTypes) -> str:
    """Also fills `named_types`."""
    table: list[str] = []
    hooks: list[str] = []
    for name, node in registry.commands.items():
        if not name.startswith("vkCmd"):
            continue
        kind = next(kind for kind, pattern in CLASSES if re.match(pattern, name.removeprefix("vkCmd")))
        # Beginning and ending transform feedback count as state, but they read and write counter buffers.
        if node.get("tasks") == "state" and kind != "Binding" and "TransformFeedback" not in name:
            continue
        members = registry.parameters(name)[1:]
        walk, scalars = Walk(registry), []
        for index, member in enumerate(members):
            member.offset = index * 8
            value_type = registry.value_type(member)
            if value_type and (not member.pointers or member.name == "pCheckpointMarker"):
                walk.add(member, member.name, value_type)
                scalars.append((f"a{index}", registry.abi_type(member) != "u32"))
        steps = [
            step
            for member in members
            if member.pointers
            for step in walk.pointer(member, members, member.name, 0, False)
        ]
        steps += walk.first_elements(members, "", 0)
        for path, named_type in walk.named_types.items():
            named_types.setdefault(path, {})[name] = named_type
        parameters = ", ".join(f'("{path}", {value_type})' for path, value_type in walk.parameters)
        wide = ", ".join(str(wide).lower() for _, wide in scalars)
        result = "()" if text(node.find("proto/type")) == "void" else "i32"
        kept = " ".join(argument for argument, _ in scalars)
        hooks.append(f"{len(table)} {kind} {name}({signature(registry, name)}) -> {result} [{kept}];")
        table.append(
            f'CommandInfo {{ name: c"{name}", class: {kind}, wide_arguments: &[{wide}], '
            f"parameters: &[{parameters}], steps: &[{', '.join(steps)}] }},"
        )
    return (
        "use crate::format::model::{CommandClass::*, ObjectType, ValueType::*};\n"
        "use crate::vulkan::abi;\n"
        "use crate::vulkan::commands::{CommandInfo, Step::*};\n\n"
        "/// Every action command, and the commands that bind buffers for them. The index is the id.\n"
        f"pub static COMMANDS: [CommandInfo; {len(table)}] = [\n{indent(table, 1)}];\n\n"
        + list_macro(
            "with_recorded_commands",
            "`ID CLASS NAME(PARAMETERS after the command buffer) -> RESULT [SCALARS];` for each of `COMMANDS`",
            hooks,
        )
    )


def losing_commands(registry: Registry) -> str:
    rows = [
        f"{name}({signature(registry, name)});"
        for name, node in registry.commands.items()
        # Drivers report a loss from commands for which the registry lists none.
        if text(node.find("proto/type")) == "VkResult"
        and registry.parameters(name)[0].type in ("VkDevice", "VkQueue", "VkCommandBuffer")
    ]
    what = "`NAME(PARAMETERS after the first);` for each command of a device that returns a `VkResult`"
    return list_macro("with_losing_commands", what, rows)


def structs(registry: Registry) -> str:
    sizes = []
    for name, node in registry.types.items():
        extended = set(node.get("structextends", "").split(","))
        pattern = r"Vk(Device|PipelineShaderStage|(Compute|Graphics|RayTracing)Pipeline)CreateInfo"
        if any(re.match(pattern, base) for base in extended):
            try:
                sizes.append((registry.structure_type(name), registry.layout(name)[1], name))
            except KeyError:  # it holds a type of another header, or its extension is disabled
                continue
    layouts = []
    for name in HAND_WRITTEN:
        members, size, _ = registry.layout(name)
        offsets = ", ".join(f'("{member.name}", {member.offset})' for member in members)
        layouts.append(f'("{name}", {registry.structure_type(name)}, {size}, &[{offsets}]),')
    rows = [f"({structure_type}, {size}), // {name}" for structure_type, size, name in sorted(sizes)]
    return (
        "use crate::vulkan::abi;\n\n"
        "/// The `sType` and size of each struct that extends the create info of a device, pipeline or stage, sorted.\n"
        f"pub static CHAINED_SIZES: [(i32, usize); {len(rows)}] = [\n{indent(rows, 1)}];\n\n"
        "/// A struct's name, `sType`, size and member offsets.\n#[cfg(test)]\n"
        "pub type Layout = (&'static str, i32, usize, &'static [(&'static str, usize)]);\n\n#[cfg(test)]\n"
        f"pub static LAYOUTS: [Layout; {len(layouts)}] = [\n{indent(layouts, 1)}];\n"
    )


def extensions(registry: Registry) -> str:
    pattern = r"device_fault|buffer_marker|diagnostic_checkpoints|external_memory_host"
    pattern += r"|KHR_buffer_device_address|KHR_device_group$"
    pattern += r"|AMD_shader_info|pipeline_executable_properties"
    rows = [
        f'(c"{name}", &[{", ".join(f"c{chr(34)}{command}{chr(34)}" for command in commands)}]),'
        for name, commands in registry.extension_commands.items()
        if re.search(pattern, name) and commands
    ]
    return (
        "use std::ffi::CStr;\n\n/// The commands of each device extension that the layer may add.\n"
        f"pub static EXTENSION_COMMANDS: [(&CStr, &[&CStr]); {len(rows)}] = [\n{indent(rows, 1)}];\n"
    )


def constant_name(registry: Registry, type_name: str) -> str:
    """`IMAGE_LAYOUT` for VkImageLayout."""
    bare = re.sub(f"({'|'.join(registry.vendors)})$", "", type_name.removeprefix("Vk"))
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", bare).upper()


def short_names(registry: Registry, type_name: str) -> dict[int, str]:
    """Without the type's prefix and the vendor's suffix. Flags have the bits of their 64-bit successor too."""
    prefix = "VK_" + re.sub(r"_FLAG_BITS\d?", "", constant_name(registry, type_name))
    pattern = f"^({prefix}|VK)_(2_)?|(_BIT)?(_({'|'.join(registry.vendors)}))?$"
    names = registry.names.get(type_name + "2", {}) | registry.names.get(type_name, {})
    return {number: re.sub(pattern, "", name) for number, name in sorted(names.items())}


def name_table(registry: Registry, type_name: str) -> str:
    names = short_names(registry, type_name)
    if "FlagBits" in type_name:
        row_type, rows = "&str", [f'"{names.get(bit, "").lower()}",' for bit in range(max(names) + 1)]
    else:
        row_type, rows = "(i32, &str)", [f'({number}, "{name}"),' for number, name in names.items()]
    lines = textwrap.wrap(" ".join(row.replace(" ", "~") for row in rows), 116)
    body = indent([line.replace("~", " ") for line in lines], 1)
    return f"pub const {constant_name(registry, type_name)}: &[{row_type}] = &[\n{body}];\n"


def name_tables(registry: Registry, named_types: NamedTypes) -> str:
    types, rows = set(NAMED_TYPES), []
    for path, commands in sorted(named_types.items()):
        distinct = set(commands.values())
        for command, name in [("", distinct.pop())] if len(distinct) == 1 else commands.items():
            if name:
                types.add(name)
                kind = "Flags" if "FlagBits" in name else "Enum"
                rows.append(f'("{path}", "{command}", {kind}({constant_name(registry, name)})),')
    return (
        "// Flags are named by bit, from bit 0, and an unknown one is empty. Enums are sorted by value.\n\n"
        "use super::enum_names::Names::{self, *};\n\n"
        "/// A parameter, its command, and the names of its values, sorted. The command is empty where all agree.\n"
        f"pub const PARAMETERS: &[(&str, &str, Names)] = &[\n{indent(rows, 1)}];\n\n"
    ) + "\n".join(name_table(registry, name) for name in sorted(types))


def indent(rows: list[str], depth: int) -> str:
    return "".join("    " * depth + row + "\n" for row in rows)


def list_macro(name: str, what: str, rows: list[str]) -> str:
    return (
        f"/// Calls a macro with {what}.\n#[cfg(feature = \"layer\")]\n"
        f"macro_rules! {name} {{\n    ($callback:ident) => {{\n        $callback! {{\n"
        f"{indent(rows, 3)}        }}\n    }};\n}}\n#[cfg(feature = \"layer\")]\npub(crate) use {name};\n"
    )


def for_each_abi(registry: Registry, generate: Callable[[Registry], str], choice: str) -> str:
    """One text for all ABIs. Where they differ in a number, it has `choice` with the three."""
    texts = []
    for registry.pointer_size, registry.widest_alignment in ABIS:
        texts.append(re.split(r"(\d+)", generate(registry)))
    registry.pointer_size, registry.widest_alignment = ABIS[0]
    # Two numbers may differ, but a 32 and a 64 in the name of a type may not.
    assert all(len(set(parts)) == 1 or not before.endswith("u") for before, *parts in zip(["", *texts[0]], *texts))
    assert all(other[::2] == texts[0][::2] for other in texts)
    return "".join(parts[0] if len(set(parts)) == 1 else choice.format(*parts) for parts in zip(*texts))


def layouts(registry: Registry) -> str:
    """A line for each struct: its name and size, then its members that are no bit fields, with their offsets."""
    lines = []
    for name in sorted(registry.laid_out):
        members, size, _ = registry.layout(name)
        # Of most chained structs only the size matters.
        wanted = [] if name in registry.only_sized else [member for member in members if not member.bits]
        lines.append(" ".join([f"{name}={size}", *(f"{member.name}={member.offset}" for member in wanted)]) + "\n")
    return "".join(lines)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    registry = Registry(sys.argv[1])
    header = f"// Generated by scripts/generate_tables.py from vk.xml, header version {registry.version}.\n\n"
    named_types: NamedTypes = {}
    files = {
        "commands": for_each_abi(registry, lambda each: recorded_commands(each, named_types), "abi({}, {}, {})"),
        "extensions": extensions(registry),
        "losing": for_each_abi(registry, losing_commands, ""),
    }
    walked = registry.laid_out | set(HAND_WRITTEN)
    files["structs"] = for_each_abi(registry, structs, "abi({}, {}, {})")
    registry.only_sized = registry.laid_out - walked
    LAYOUTS_OUTPUT.write_text(header + for_each_abi(registry, layouts, "{}/{}/{}"))
    files["mod"] = "".join(f"#[rustfmt::skip]\npub mod {name};\n" for name in files)
    OUTPUT.mkdir(exist_ok=True)
    for name, source in files.items():
        (OUTPUT / f"{name}.rs").write_text(header + source)
    NAMES_OUTPUT.write_text(header + name_tables(registry, named_types))


if __name__ == "__main__":
    main()
