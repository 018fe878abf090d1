//! Instruction addresses in AMDGPU code objects.
