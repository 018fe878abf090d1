//! AMDGPU code objects and their DWARF.
