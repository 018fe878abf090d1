// A library that calls back while it is being unloaded. Builds with another NAME and ROOM have the same code at the
// same addresses, in frames of another size.
extern "C" {
void (*last_wish)();
}

__attribute__((destructor)) static void NAME() {
    char room[ROOM];
    asm volatile("" : : "r"(room) : "memory");
    last_wish();
    asm volatile("" ::: "memory");
}
