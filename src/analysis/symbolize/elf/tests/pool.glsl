uint scramble(uint value) {
    value *= 747796405;
    return value ^ (value >> 13);
}
