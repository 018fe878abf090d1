// Fills one slot of the pool.
void spawn(uint slot, uint value) {
    uint mixed = value * 747796405u + slot;
    push.pool.slots[slot + 1] = mixed; // address store
}
