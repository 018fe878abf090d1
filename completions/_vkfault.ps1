
using namespace System.Management.Automation
using namespace System.Management.Automation.Language

Register-ArgumentCompleter -Native -CommandName 'vkfault' -ScriptBlock {
    param($wordToComplete, $commandAst, $cursorPosition)

    $commandElements = $commandAst.CommandElements
    $command = @(
        'vkfault'
        for ($i = 1; $i -lt $commandElements.Count; $i++) {
            $element = $commandElements[$i]
            if ($element -isnot [StringConstantExpressionAst] -or
                $element.StringConstantType -ne [StringConstantType]::BareWord -or
                $element.Value.StartsWith('-') -or
                $element.Value -eq $wordToComplete) {
                break
        }
        $element.Value
    }) -join ';'

    $completions = @(switch ($command) {
        'vkfault' {
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('-V', '-V ', [CompletionResultType]::ParameterName, 'Print version')
            [CompletionResult]::new('--version', '--version', [CompletionResultType]::ParameterName, 'Print version')
            [CompletionResult]::new('capture', 'capture', [CompletionResultType]::ParameterValue, 'Run a program, and write a dump if it loses its Vulkan device, stalls or dies')
            [CompletionResult]::new('enable', 'enable', [CompletionResultType]::ParameterValue, 'Make every Vulkan program of yours leave a dump when it crashes, however it is started')
            [CompletionResult]::new('disable', 'disable', [CompletionResultType]::ParameterValue, 'Undo `vkfault enable`, and remove all of it but the dumps')
            [CompletionResult]::new('list', 'list', [CompletionResultType]::ParameterValue, 'Show the dumps that programs have left since `vkfault enable`, the newest last')
            [CompletionResult]::new('recover', 'recover', [CompletionResultType]::ParameterValue, 'Write the dumps that a killed capture left unwritten, and remove its files')
            [CompletionResult]::new('analyze', 'analyze', [CompletionResultType]::ParameterValue, 'Explain a dump or a log: what happened, in which command, and what to try next')
            [CompletionResult]::new('timeline', 'timeline', [CompletionResultType]::ParameterValue, 'Draw the last frames of a dump in host time, with a lane for each queue')
            [CompletionResult]::new('triage', 'triage', [CompletionResultType]::ParameterValue, 'Group many dumps by bug')
            [CompletionResult]::new('inspect', 'inspect', [CompletionResultType]::ParameterValue, 'List a dump''s sections, sizes and checksums, or print its raw facts')
            [CompletionResult]::new('extract', 'extract', [CompletionResultType]::ParameterValue, 'Write a dump''s vendor binary, shaders, code objects and logs into a folder')
            [CompletionResult]::new('redact', 'redact', [CompletionResultType]::ParameterValue, 'Write a copy of a dump for a public bug report, with the same verdict')
            [CompletionResult]::new('completions', 'completions', [CompletionResultType]::ParameterValue, 'Print the script that completes vkfault''s commands in a shell')
            [CompletionResult]::new('doctor', 'doctor', [CompletionResultType]::ParameterValue, 'Show what can be captured on this machine''s GPUs')
            [CompletionResult]::new('demo', 'demo', [CompletionResultType]::ParameterValue, 'Capture a simulated fault in a built-in program, and show the report')
            [CompletionResult]::new('help', 'help', [CompletionResultType]::ParameterValue, 'Print this message or the help of the given subcommand(s)')
            break
        }
        'vkfault;capture' {
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'The dump''s path, or a folder for it; a missing folder is made. A name that is taken gets a number')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'The dump''s path, or a folder for it; a missing folder is made. A name that is taken gets a number')
            [CompletionResult]::new('--markers', '--markers', [CompletionResultType]::ParameterName, 'How finely to follow the GPU''s progress. The default is `commands`, and fewer on Intel, where each marker stalls the GPU')
            [CompletionResult]::new('--call-stacks', '--call-stacks', [CompletionResultType]::ParameterName, 'Which of the program''s Vulkan calls keep their CPU call stack')
            [CompletionResult]::new('--watchdog', '--watchdog', [CompletionResultType]::ParameterName, 'Write a dump when submitted work has not advanced for this long, and a provisional one after a second; 0 or off for neither [default: 10, or 120 while a CPU device may be compiling]')
            [CompletionResult]::new('--trace-shaders', '--trace-shaders', [CompletionResultType]::ParameterName, 'Rewrite shaders so that a dump names the line, which is slow. PATTERN limits that to a hash, a source file or an entry point; `*` stands for any text, and commas separate alternatives')
            [CompletionResult]::new('--simulate', '--simulate', [CompletionResultType]::ParameterName, 'Pretend a fault such as use-after-free, out-of-bounds or hang, without harm to the GPU: as the driver PROFILE would report it, in an early frame or inside the debug label LABEL')
            [CompletionResult]::new('--on-dump', '--on-dump', [CompletionResultType]::ParameterName, 'Run COMMAND with each dump''s path as its last argument. Quotes group its words, but no shell is used')
            [CompletionResult]::new('--journal-size', '--journal-size', [CompletionResultType]::ParameterName, 'The most memory that each device''s history may take, in MiB')
            [CompletionResult]::new('--driver-diagnostics', '--driver-diagnostics', [CompletionResultType]::ParameterName, 'Turn on the driver''s own aids, which are slow: RADV''s hang report, which needs AMD''s umr tool to list waves, and NVIDIA''s diagnostics')
            [CompletionResult]::new('--no-translator-names', '--no-translator-names', [CompletionResultType]::ParameterName, 'Do not have DXVK and vkd3d-proton pass on a Direct3D game''s labels and names, which costs some CPU time')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;enable' {
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'The folder for the dumps [default: ~/.local/state/vkfault, or %LOCALAPPDATA%\vkfault\dumps]')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'The folder for the dumps [default: ~/.local/state/vkfault, or %LOCALAPPDATA%\vkfault\dumps]')
            [CompletionResult]::new('--only', '--only', [CompletionResultType]::ParameterName, 'Watch only the programs with this name or path; `*` stands for any text, and commas separate alternatives. A compositor or display server is watched only if it is named here')
            [CompletionResult]::new('--markers', '--markers', [CompletionResultType]::ParameterName, 'How finely to follow the GPU''s progress. The default is `commands`, and fewer on Intel, where each marker stalls the GPU')
            [CompletionResult]::new('--call-stacks', '--call-stacks', [CompletionResultType]::ParameterName, 'Which of the program''s Vulkan calls keep their CPU call stack')
            [CompletionResult]::new('--watchdog', '--watchdog', [CompletionResultType]::ParameterName, 'Write a dump when submitted work has not advanced for this long, and a provisional one after a second; 0 or off for neither [default: 10, or 120 while a CPU device may be compiling]')
            [CompletionResult]::new('--trace-shaders', '--trace-shaders', [CompletionResultType]::ParameterName, 'Rewrite shaders so that a dump names the line, which is slow. PATTERN limits that to a hash, a source file or an entry point; `*` stands for any text, and commas separate alternatives')
            [CompletionResult]::new('--simulate', '--simulate', [CompletionResultType]::ParameterName, 'Pretend a fault such as use-after-free, out-of-bounds or hang, without harm to the GPU: as the driver PROFILE would report it, in an early frame or inside the debug label LABEL')
            [CompletionResult]::new('--on-dump', '--on-dump', [CompletionResultType]::ParameterName, 'Run COMMAND with each dump''s path as its last argument. Quotes group its words, but no shell is used')
            [CompletionResult]::new('--journal-size', '--journal-size', [CompletionResultType]::ParameterName, 'The most memory that each device''s history may take, in MiB')
            [CompletionResult]::new('--driver-diagnostics', '--driver-diagnostics', [CompletionResultType]::ParameterName, 'Turn on the driver''s own aids, which are slow: RADV''s hang report, which needs AMD''s umr tool to list waves, and NVIDIA''s diagnostics')
            [CompletionResult]::new('--no-translator-names', '--no-translator-names', [CompletionResultType]::ParameterName, 'Do not have DXVK and vkd3d-proton pass on a Direct3D game''s labels and names, which costs some CPU time')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;disable' {
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;list' {
            [CompletionResult]::new('--json', '--json', [CompletionResultType]::ParameterName, 'Print an array, with the columns of `triage --format ndjson` for each dump')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;recover' {
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'The dump''s path, or a folder for it; a missing folder is made. A name that is taken gets a number')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'The dump''s path, or a folder for it; a missing folder is made. A name that is taken gets a number')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;analyze' {
            [CompletionResult]::new('--format', '--format', [CompletionResultType]::ParameterName, 'The form of the report')
            [CompletionResult]::new('--symbols', '--symbols', [CompletionResultType]::ParameterName, 'Search DIR for unstripped shaders, code objects, source files and the program''s debug files; may be repeated')
            [CompletionResult]::new('--kernel-log', '--kernel-log', [CompletionResultType]::ParameterName, 'Add the output of dmesg or journalctl -k to the dump; - for standard input')
            [CompletionResult]::new('--crash', '--crash', [CompletionResultType]::ParameterName, 'Explain crash N of a log, and not the latest; the report lists them')
            [CompletionResult]::new('--process', '--process', [CompletionResultType]::ParameterName, 'Explain a log''s latest crash of this process')
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'Write the report to FILE instead of standard output')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'Write the report to FILE instead of standard output')
            [CompletionResult]::new('--json', '--json', [CompletionResultType]::ParameterName, 'Short for --format json')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;timeline' {
            [CompletionResult]::new('--format', '--format', [CompletionResultType]::ParameterName, 'The form of the timeline')
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'Write the timeline to FILE instead of standard output')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'Write the timeline to FILE instead of standard output')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;triage' {
            [CompletionResult]::new('--format', '--format', [CompletionResultType]::ParameterName, 'The form of the output')
            [CompletionResult]::new('--json', '--json', [CompletionResultType]::ParameterName, 'Short for --format json')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;inspect' {
            [CompletionResult]::new('--json', '--json', [CompletionResultType]::ParameterName, 'Print the sections and all the facts in them as JSON')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;extract' {
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'The folder, which is made if need be. Nothing in it is overwritten')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'The folder, which is made if need be. Nothing in it is overwritten')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;redact' {
            [CompletionResult]::new('-o', '-o', [CompletionResultType]::ParameterName, 'Where to write the copy; - for standard output')
            [CompletionResult]::new('--output', '--output', [CompletionResultType]::ParameterName, 'Where to write the copy; - for standard output')
            [CompletionResult]::new('--names', '--names', [CompletionResultType]::ParameterName, 'Also replace debug names, labels and the program''s name with numbers')
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help (see more with ''--help'')')
            break
        }
        'vkfault;completions' {
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;doctor' {
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;demo' {
            [CompletionResult]::new('-h', '-h', [CompletionResultType]::ParameterName, 'Print help')
            [CompletionResult]::new('--help', '--help', [CompletionResultType]::ParameterName, 'Print help')
            break
        }
        'vkfault;help' {
            [CompletionResult]::new('capture', 'capture', [CompletionResultType]::ParameterValue, 'Run a program, and write a dump if it loses its Vulkan device, stalls or dies')
            [CompletionResult]::new('enable', 'enable', [CompletionResultType]::ParameterValue, 'Make every Vulkan program of yours leave a dump when it crashes, however it is started')
            [CompletionResult]::new('disable', 'disable', [CompletionResultType]::ParameterValue, 'Undo `vkfault enable`, and remove all of it but the dumps')
            [CompletionResult]::new('list', 'list', [CompletionResultType]::ParameterValue, 'Show the dumps that programs have left since `vkfault enable`, the newest last')
            [CompletionResult]::new('recover', 'recover', [CompletionResultType]::ParameterValue, 'Write the dumps that a killed capture left unwritten, and remove its files')
            [CompletionResult]::new('analyze', 'analyze', [CompletionResultType]::ParameterValue, 'Explain a dump or a log: what happened, in which command, and what to try next')
            [CompletionResult]::new('timeline', 'timeline', [CompletionResultType]::ParameterValue, 'Draw the last frames of a dump in host time, with a lane for each queue')
            [CompletionResult]::new('triage', 'triage', [CompletionResultType]::ParameterValue, 'Group many dumps by bug')
            [CompletionResult]::new('inspect', 'inspect', [CompletionResultType]::ParameterValue, 'List a dump''s sections, sizes and checksums, or print its raw facts')
            [CompletionResult]::new('extract', 'extract', [CompletionResultType]::ParameterValue, 'Write a dump''s vendor binary, shaders, code objects and logs into a folder')
            [CompletionResult]::new('redact', 'redact', [CompletionResultType]::ParameterValue, 'Write a copy of a dump for a public bug report, with the same verdict')
            [CompletionResult]::new('completions', 'completions', [CompletionResultType]::ParameterValue, 'Print the script that completes vkfault''s commands in a shell')
            [CompletionResult]::new('doctor', 'doctor', [CompletionResultType]::ParameterValue, 'Show what can be captured on this machine''s GPUs')
            [CompletionResult]::new('demo', 'demo', [CompletionResultType]::ParameterValue, 'Capture a simulated fault in a built-in program, and show the report')
            [CompletionResult]::new('help', 'help', [CompletionResultType]::ParameterValue, 'Print this message or the help of the given subcommand(s)')
            break
        }
        'vkfault;help;capture' {
            break
        }
        'vkfault;help;enable' {
            break
        }
        'vkfault;help;disable' {
            break
        }
        'vkfault;help;list' {
            break
        }
        'vkfault;help;recover' {
            break
        }
        'vkfault;help;analyze' {
            break
        }
        'vkfault;help;timeline' {
            break
        }
        'vkfault;help;triage' {
            break
        }
        'vkfault;help;inspect' {
            break
        }
        'vkfault;help;extract' {
            break
        }
        'vkfault;help;redact' {
            break
        }
        'vkfault;help;completions' {
            break
        }
        'vkfault;help;doctor' {
            break
        }
        'vkfault;help;demo' {
            break
        }
        'vkfault;help;help' {
            break
        }
    })

    $completions.Where{ $_.CompletionText -like "$wordToComplete*" } |
        Sort-Object -Property ListItemText
}
