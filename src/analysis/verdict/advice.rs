//! What to try next. It stays an enum until the report is built, so that no decision depends on its words.

#[derive(Clone, PartialEq)]
pub enum Advice {
    CheckAttachments,
    CheckImages,
    CheckQueries,
    FindLoop,
    FindWait,
    CheckSizes,
    CheckIndirectArguments,
    MarkCommands,
    Validate,
    ReadKernelLog,
    FindAbortCondition,
    SplitRenderPass,
    ValidateSuspectsShaders,
    AskScVendor,
    ValidateSc,
    ReserveCommandMemory,
    Capture,
    ValidateShaders,
    UseLessMemory,
    CheckBinding,
    CheckDescriptorIndex,
    CheckAddressesAreSet,
    FindWildPointer,
    FindDestroyedCode,
    ValidateOnGpu,
    SignalFirst,
    CheckAddresses,
    FindSender,
    FindTerminator,
    CatchException,
    FindAssertion,
    GetBacktrace,
    CaptureWaves,
    AnalyzeKernelLog,
    AnalyzePreviousBootsLog,
    LowerSettings,
    UpdateDriver,
    ReportToDeveloper,
    ReportToDriver,
    Restart,
    UndoTuning,
    CheckPowerAndHeat,
    UpdateFirmware,
    TryAnotherMachine,
    KeepMemory { name: String },
    WaitBeforeDestroying { name: String },
    UpdateReferences { name: String },
    CheckBounds { name: String, size: u64 },
    FindSignaller { name: String },
    SaveCrashFile { command: String, expires: bool },
    TraceShaders { command: String },
    AddPreviousBootsLog { boot_id: Option<String> },
}

impl Advice {
    pub fn save_crash_file(path: Option<&String>) -> Self {
        // It goes into a command that the user will paste.
        let is_known = |path: &&String| {
            let shape = path.replace(|c: char| c.is_ascii_digit(), "");
            let known = ["devcoredump/devcd/data", "drm/card/device/devcoredump/data", "drm/card/error"];
            shape.strip_prefix("/sys/class/").is_some_and(|shape| known.contains(&shape))
        };
        let path = path.filter(is_known).map_or("/sys/class/devcoredump/devcd*/data", |path| path);
        Self::SaveCrashFile {
            command: format!("sudo cat {path} > gpu-crash.txt"),
            expires: path.ends_with("data"),
        }
    }

    /// Whether it speaks of the first suspect, and so means nothing without one.
    pub fn needs_a_suspect(&self) -> bool {
        use Advice::*;
        matches!(
            self,
            CheckAttachments
                | CheckImages
                | CheckQueries
                | FindLoop
                | FindWait
                | CheckSizes
                | CheckIndirectArguments
                | FindAbortCondition
                | ValidateSuspectsShaders
                | CheckAddressesAreSet
                | FindWildPointer
                | CheckAddresses
                | CheckBounds { .. }
        )
    }

    /// The command to paste, with which its words end.
    pub fn command(&self) -> Option<&str> {
        match self {
            Self::TraceShaders { command } | Self::SaveCrashFile { command, .. } => Some(command),
            Self::AnalyzeKernelLog => Some("sudo dmesg | vkfault analyze -"),
            Self::AnalyzePreviousBootsLog => Some("journalctl -k -b -1 | vkfault analyze -"),
            _ => None,
        }
    }

    pub fn words(&self) -> String {
        use Advice::*;
        let words = match self {
            CheckAttachments => {
                "Check the attachments of the first suspect's pass: their memory, layouts and sizes, and the \
                 render area. If they are sound, look at the draws in the pass."
            }
            CheckImages => {
                "Check the first suspect's images: their memory, and that each was in the barrier's old \
                 layout. If they are sound, look at what it waits for."
            }
            CheckQueries => "Check the first suspect's query pool or buffer, and the range in it.",
            FindLoop => {
                "Look in the first suspect's shaders for a loop that may never end, and check its counts: \
                 work that merely takes seconds is reset too."
            }
            FindWait => {
                "The first suspect only waits. Look at the work before it, and for an event that is never \
                 set."
            }
            CheckSizes => "Check the sizes and counts that the first suspect was given.",
            CheckIndirectArguments => {
                "Find what writes the first suspect's indirect arguments, and check that it is done before they are read."
            }
            MarkCommands => "Capture again with --markers commands to single out the command.",
            Validate => "Run with the Khronos validation layer, synchronization validation included.",
            ReadKernelLog => "Read the kernel's log (journalctl -k) for the GPU driver's own account.",
            FindAbortCondition => "Find the condition under which the first suspect's shaders abort.",
            SplitRenderPass => {
                "Use less memory. On a tiling GPU, split the render pass that has the most geometry."
            }
            ValidateSuspectsShaders => {
                "Check the first suspect's shaders with spirv-val. If they pass, suspect the driver."
            }
            AskScVendor => "Ask the driver's vendor: Vulkan SC gives no more than a fault's level and type.",
            ValidateSc => "Run with the Vulkan SC validation layer.",
            ReserveCommandMemory => {
                "Raise commandPoolReservedSize. vkGetCommandPoolMemoryConsumption tells how much is used."
            }
            Capture => "Run the program under `vkfault capture` to learn the command and the resource.",
            ValidateShaders => "Check the shaders with spirv-val. If they pass, suspect the driver.",
            UseLessMemory => "Use less memory.",
            CheckBinding => {
                "Check that this part is bound if the resource is sparse, and that its usage flags allow the \
                 access."
            }
            CheckDescriptorIndex => {
                "Find where that array index comes from, and check that its descriptor is written before the \
                 submission."
            }
            CheckAddressesAreSet => {
                "Check that every buffer address and descriptor that the first suspect uses was set."
            }
            FindWildPointer => {
                "Look for an uninitialised pointer or descriptor, or a huge index, in the first suspect."
            }
            FindDestroyedCode => "Look for a destroyed pipeline or a bad shader binding table.",
            ValidateOnGpu => {
                "Run with the Khronos validation layer's GPU-assisted validation, which checks addresses and \
                 descriptors."
            }
            SignalFirst => "Submit the signal ahead of the wait, or on a queue that does not depend on it.",
            CheckAddresses => {
                "Check the buffer addresses, descriptors and indices that the first suspect uses."
            }
            FindSender => {
                "Find who sent the signal. The kernel's log (journalctl -k) tells if memory ran out."
            }
            FindTerminator => {
                "Find who called TerminateProcess: Task Manager, a launcher, or the program's own crash handler."
            }
            CatchException => {
                "Get a backtrace from the program's minidump, a debugger, or Wine's output (PROTON_LOG=1 in Steam)."
            }
            FindAssertion => {
                "Read the program's last output for a failed assertion, and get a backtrace from a core \
                 dump."
            }
            GetBacktrace => "Get the process's backtrace from a debugger or a core dump.",
            CaptureWaves => {
                "Capture again with --driver-diagnostics, so that RADV tells where its waves stood. RADV \
                 needs AMD's umr tool for that, installed and allowed to read the GPU."
            }
            AnalyzeKernelLog => {
                "Have vkfault read the kernel's log of the crash, which usually has the cause:"
            }
            AnalyzePreviousBootsLog => "If the machine has been restarted since the crash, run this instead:",
            LowerSettings => {
                "Lower the graphics settings, above all ray tracing, resolution and texture quality."
            }
            UpdateDriver => {
                "Update the graphics driver and the game, and try again without mods, overlays and overclocking."
            }
            ReportToDeveloper => {
                "Send this report and the log to the game's developer. If several programs crash in this way, send \
                 them to the driver's developers."
            }
            ReportToDriver => "If it happens again, send the kernel's log to the driver's developers.",
            Restart => "Restart the machine, since the GPU will not work again until then.",
            UndoTuning => {
                "Undo any overclocking, undervolting or raised power limit, of the GPU and of the memory."
            }
            CheckPowerAndHeat => {
                "Watch the GPU's temperature under load. With the machine off, check that the card and its power \
                 cables sit firmly, and that the power supply is strong enough."
            }
            UpdateFirmware => "Update the kernel, the GPU's driver and firmware, and the mainboard's BIOS.",
            TryAnotherMachine => {
                "If it goes on, try the card in another slot or machine, since it may be defective."
            }
            KeepMemory { name } => {
                &format!("Keep the memory of {name} allocated for as long as it is in use.")
            }
            WaitBeforeDestroying { name } => {
                &format!("Wait for the submission's fence or semaphore before destroying {name}.")
            }
            UpdateReferences { name } => &format!(
                "Find the pointer or descriptor that still refers to {name} and update it, or destroy {name} \
                 later."
            ),
            CheckBounds { name, size } => &format!(
                "Check the counts and indices that the first suspect uses against the size of {name}, {size} \
                 bytes."
            ),
            FindSignaller { name } => {
                &format!("Find the code that should signal {name}, and why it did not.")
            }
            SaveCrashFile { expires, .. } => &format!(
                "Save the kernel's crash file, which is deleted {}. The driver's developers will ask for it, and \
                 `vkfault analyze` reads it too:",
                if *expires { "within minutes of the crash" } else { "when the machine restarts" },
            ),
            TraceShaders { .. } => "If the failure can be repeated, trace the shaders to find the line:",
            AddPreviousBootsLog { boot_id } => &format!(
                "Run `journalctl -k -b -1 | vkfault analyze DUMP --kernel-log -` to add the previous boot's \
                 kernel log. If the machine was not restarted, leave out -b -1.{}",
                boot_id
                    .as_ref()
                    .map(|id| format!(" After several restarts, use -b {id}."))
                    .unwrap_or_default()
            ),
        };
        self.command().map_or(words.into(), |command| format!("{words} {command}"))
    }
}
