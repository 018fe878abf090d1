#version 460
layout(binding = 0) buffer Cells { uint limit; uint cells[]; };

void main() {
    for (int a = 0; a < 8; a++) { cells[a] += 1; }
    for (int b = 8; b > 0; b -= 2) { cells[b] += 2; }
    for (int d = 0; d < 8; d++) { if (cells[d]++ == 0) { d = 0; } } // endless: reset
    for (int e = 0; e != 7; e += 2) { cells[e] += 4; } // endless: steps over
    for (int f = 0; f < 8; f--) { cells[f] += 5; } // endless: wrong way
    for (int g = 0; g < 8;) { if (cells[g]++ == 0) { g++; } } // endless: step skipped
    while (limit != 0) { cells[0] += 6; } // endless: from memory
    for (uint c = 8; c >= 0; c--) { cells[c] += 3; } // endless: unsigned
}
