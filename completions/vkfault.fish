# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_vkfault_global_optspecs
    string join \n h/help V/version
end

function __fish_vkfault_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_vkfault_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_vkfault_using_subcommand
    set -l cmd (__fish_vkfault_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c vkfault -n "__fish_vkfault_needs_command" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_needs_command" -s V -l version -d 'Print version'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "capture" -d 'Run a program, and write a dump if it loses its Vulkan device, stalls or dies'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "enable" -d 'Make every Vulkan program of yours leave a dump when it crashes, however it is started'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "disable" -d 'Undo `vkfault enable`, and remove all of it but the dumps'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "list" -d 'Show the dumps that programs have left since `vkfault enable`, the newest last'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "recover" -d 'Write the dumps that a killed capture left unwritten, and remove its files'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "analyze" -d 'Explain a dump or a log: what happened, in which command, and what to try next'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "timeline" -d 'Draw the last frames of a dump in host time, with a lane for each queue'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "triage" -d 'Group many dumps by bug'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "inspect" -d 'List a dump\'s sections, sizes and checksums, or print its raw facts'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "extract" -d 'Write a dump\'s vendor binary, shaders, code objects and logs into a folder'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "redact" -d 'Write a copy of a dump for a public bug report, with the same verdict'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "completions" -d 'Print the script that completes vkfault\'s commands in a shell'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "doctor" -d 'Show what can be captured on this machine\'s GPUs'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "demo" -d 'Capture a simulated fault in a built-in program, and show the report'
complete -c vkfault -n "__fish_vkfault_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -s o -l output -d 'The dump\'s path, or a folder for it; a missing folder is made. A name that is taken gets a number' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l markers -d 'How finely to follow the GPU\'s progress. The default is `commands`, and fewer on Intel, where each marker stalls the GPU' -r -f -a "commands\t'Each draw, dispatch and copy'
labels\t'Each debug label, which costs less'
off\t'Only whole submissions'"
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l call-stacks -d 'Which of the program\'s Vulkan calls keep their CPU call stack' -r -f -a "resources\t'Creating and destroying buffers, images, allocations and pipelines'
commands\t'Recording each draw, dispatch and copy too, which costs more'
off\t'None'"
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l watchdog -d 'Write a dump when submitted work has not advanced for this long, and a provisional one after a second; 0 or off for neither [default: 10, or 120 while a CPU device may be compiling]' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l trace-shaders -d 'Rewrite shaders so that a dump names the line, which is slow. PATTERN limits that to a hash, a source file or an entry point; `*` stands for any text, and commas separate alternatives' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l simulate -d 'Pretend a fault such as use-after-free, out-of-bounds or hang, without harm to the GPU: as the driver PROFILE would report it, in an early frame or inside the debug label LABEL' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l on-dump -d 'Run COMMAND with each dump\'s path as its last argument. Quotes group its words, but no shell is used' -r -f -a "(__fish_complete_command)"
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l journal-size -d 'The most memory that each device\'s history may take, in MiB' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l driver-diagnostics -d 'Turn on the driver\'s own aids, which are slow: RADV\'s hang report, which needs AMD\'s umr tool to list waves, and NVIDIA\'s diagnostics'
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -l no-translator-names -d 'Do not have DXVK and vkd3d-proton pass on a Direct3D game\'s labels and names, which costs some CPU time'
complete -c vkfault -n "__fish_vkfault_using_subcommand capture" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -s o -l output -d 'The folder for the dumps [default: ~/.local/state/vkfault, or %LOCALAPPDATA%\\vkfault\\dumps]' -r -f -a "(__fish_complete_directories)"
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l only -d 'Watch only the programs with this name or path; `*` stands for any text, and commas separate alternatives. A compositor or display server is watched only if it is named here' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l markers -d 'How finely to follow the GPU\'s progress. The default is `commands`, and fewer on Intel, where each marker stalls the GPU' -r -f -a "commands\t'Each draw, dispatch and copy'
labels\t'Each debug label, which costs less'
off\t'Only whole submissions'"
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l call-stacks -d 'Which of the program\'s Vulkan calls keep their CPU call stack' -r -f -a "resources\t'Creating and destroying buffers, images, allocations and pipelines'
commands\t'Recording each draw, dispatch and copy too, which costs more'
off\t'None'"
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l watchdog -d 'Write a dump when submitted work has not advanced for this long, and a provisional one after a second; 0 or off for neither [default: 10, or 120 while a CPU device may be compiling]' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l trace-shaders -d 'Rewrite shaders so that a dump names the line, which is slow. PATTERN limits that to a hash, a source file or an entry point; `*` stands for any text, and commas separate alternatives' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l simulate -d 'Pretend a fault such as use-after-free, out-of-bounds or hang, without harm to the GPU: as the driver PROFILE would report it, in an early frame or inside the debug label LABEL' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l on-dump -d 'Run COMMAND with each dump\'s path as its last argument. Quotes group its words, but no shell is used' -r -f -a "(__fish_complete_command)"
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l journal-size -d 'The most memory that each device\'s history may take, in MiB' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l driver-diagnostics -d 'Turn on the driver\'s own aids, which are slow: RADV\'s hang report, which needs AMD\'s umr tool to list waves, and NVIDIA\'s diagnostics'
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -l no-translator-names -d 'Do not have DXVK and vkd3d-proton pass on a Direct3D game\'s labels and names, which costs some CPU time'
complete -c vkfault -n "__fish_vkfault_using_subcommand enable" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand disable" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand list" -l json -d 'Print an array, with the columns of `triage --format ndjson` for each dump'
complete -c vkfault -n "__fish_vkfault_using_subcommand list" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand recover" -s o -l output -d 'The dump\'s path, or a folder for it; a missing folder is made. A name that is taken gets a number' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand recover" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l format -d 'The form of the report' -r -f -a "text\t'For people'
json\t'For programs'
html\t'One self-contained page, to attach to a bug'
sentry\t'An envelope for `sentry-cli send-envelope`'"
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l symbols -d 'Search DIR for unstripped shaders, code objects, source files and the program\'s debug files; may be repeated' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l kernel-log -d 'Add the output of dmesg or journalctl -k to the dump; - for standard input' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l crash -d 'Explain crash N of a log, and not the latest; the report lists them' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l process -d 'Explain a log\'s latest crash of this process' -r
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -s o -l output -d 'Write the report to FILE instead of standard output' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -l json -d 'Short for --format json'
complete -c vkfault -n "__fish_vkfault_using_subcommand analyze" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand timeline" -l format -d 'The form of the timeline' -r -f -a "text\t'For a terminal'
perfetto\t'Trace Event JSON, for Perfetto'"
complete -c vkfault -n "__fish_vkfault_using_subcommand timeline" -s o -l output -d 'Write the timeline to FILE instead of standard output' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand timeline" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand triage" -l format -d 'The form of the output' -r -f -a "text\t'The groups, for people'
json\t'The groups, for programs'
ndjson\t'One flat record for each dump, for databases'"
complete -c vkfault -n "__fish_vkfault_using_subcommand triage" -l json -d 'Short for --format json'
complete -c vkfault -n "__fish_vkfault_using_subcommand triage" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand inspect" -l json -d 'Print the sections and all the facts in them as JSON'
complete -c vkfault -n "__fish_vkfault_using_subcommand inspect" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand extract" -s o -l output -d 'The folder, which is made if need be. Nothing in it is overwritten' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand extract" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand redact" -s o -l output -d 'Where to write the copy; - for standard output' -r -F
complete -c vkfault -n "__fish_vkfault_using_subcommand redact" -l names -d 'Also replace debug names, labels and the program\'s name with numbers'
complete -c vkfault -n "__fish_vkfault_using_subcommand redact" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c vkfault -n "__fish_vkfault_using_subcommand completions" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand doctor" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand demo" -s h -l help -d 'Print help'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "capture" -d 'Run a program, and write a dump if it loses its Vulkan device, stalls or dies'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "enable" -d 'Make every Vulkan program of yours leave a dump when it crashes, however it is started'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "disable" -d 'Undo `vkfault enable`, and remove all of it but the dumps'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "list" -d 'Show the dumps that programs have left since `vkfault enable`, the newest last'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "recover" -d 'Write the dumps that a killed capture left unwritten, and remove its files'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "analyze" -d 'Explain a dump or a log: what happened, in which command, and what to try next'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "timeline" -d 'Draw the last frames of a dump in host time, with a lane for each queue'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "triage" -d 'Group many dumps by bug'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "inspect" -d 'List a dump\'s sections, sizes and checksums, or print its raw facts'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "extract" -d 'Write a dump\'s vendor binary, shaders, code objects and logs into a folder'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "redact" -d 'Write a copy of a dump for a public bug report, with the same verdict'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "completions" -d 'Print the script that completes vkfault\'s commands in a shell'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "doctor" -d 'Show what can be captured on this machine\'s GPUs'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "demo" -d 'Capture a simulated fault in a built-in program, and show the report'
complete -c vkfault -n "__fish_vkfault_using_subcommand help; and not __fish_seen_subcommand_from capture enable disable list recover analyze timeline triage inspect extract redact completions doctor demo help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
