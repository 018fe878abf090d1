/* interrupt.exe COMMAND_LINE: runs the command in a new console, presses Ctrl-C there once it has printed "ready",
 * and prints its exit code. */
#include <windows.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
    HANDLE ours, theirs;
    SECURITY_ATTRIBUTES inherited = {sizeof inherited, NULL, TRUE};
    if (argc != 2 || !CreatePipe(&ours, &theirs, &inherited, 0)) return 1;
    STARTUPINFOA startup = {sizeof startup, .dwFlags = STARTF_USESTDHANDLES, .hStdOutput = theirs, .hStdError = theirs};
    PROCESS_INFORMATION child;
    /* A process that was started with Ctrl-C off would pass that on. */
    SetConsoleCtrlHandler(NULL, FALSE);
    if (!CreateProcessA(NULL, argv[1], NULL, NULL, TRUE, CREATE_NEW_CONSOLE, NULL, NULL, &startup, &child)) return 1;
    CloseHandle(theirs);

    static char said[1 << 16];
    for (DWORD length = 0, more; !strstr(said, "ready"); length += more)
        if (!ReadFile(ours, said + length, sizeof said - 1 - length, &more, NULL) || !more) return puts(said), 1;
    FreeConsole();
    if (!AttachConsole(child.dwProcessId)) return 1;
    SetConsoleCtrlHandler(NULL, TRUE);
    GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0);

    DWORD code;
    WaitForSingleObject(child.hProcess, INFINITE);
    GetExitCodeProcess(child.hProcess, &code);
    printf("ended with %#lx\n", code);
    return 0;
}
