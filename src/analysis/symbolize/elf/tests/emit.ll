; emit.comp after inlining. compile.rs fills in the words between percent signs.

define amdgpu_cs void @main(ptr addrspace(1) inreg %pool, i32 %first) !dbg !10 {
entry:
  %count = load volatile i32, ptr addrspace(1) %pool, !dbg !DILocation(line: 10, column: 41, scope: !10)
  br label %loop, !dbg !20
loop:
  %slot = phi i32 [ %first, %entry ], [ %next, %loop ]
  %product = mul i32 %slot, 747796405, !dbg !DILocation(line: 2, column: 11, scope: !12, inlinedAt: !22)
  %high = lshr i32 %product, 13, !dbg !DILocation(line: 3, column: 27, scope: !12, inlinedAt: !22)
  %seed = xor i32 %product, %high, !dbg !DILocation(line: 3, column: 18, scope: !12, inlinedAt: !22)
  %item = getelementptr i32, ptr addrspace(1) %pool, i32 %slot, !dbg !DILocation(line: 6, column: 5, scope: !11, inlinedAt: !21)
  store volatile i32 %seed, ptr addrspace(1) %item, !dbg !DILocation(line: 6, column: 22, scope: !11, inlinedAt: !21)
  %next = add i32 %slot, 1, !dbg !DILocation(line: 10, column: 52, scope: !10)
  %again = icmp ult i32 %next, %count, !dbg !20
  br i1 %again, label %loop, label %end, !dbg !20
end:
  store volatile i32 1, ptr addrspace(1) %pool, !dbg !DILocation(line: 13, column: 15, scope: !10)
  ret void, !dbg !DILocation(line: 14, column: 1, scope: !10)
}

define amdgpu_gfx void @retire(ptr addrspace(1) %pool, i32 %slot) !dbg !13 {
  %product = mul i32 %slot, 747796405, !dbg !DILocation(line: 2, column: 11, scope: !12, inlinedAt: !23)
  %high = lshr i32 %product, 13, !dbg !DILocation(line: 3, column: 27, scope: !12, inlinedAt: !23)
  %seed = xor i32 %product, %high, !dbg !DILocation(line: 3, column: 18, scope: !12, inlinedAt: !23)
  store volatile i32 %seed, ptr addrspace(1) %pool, !dbg !DILocation(line: 17, column: 15, scope: !13)
  ret void, !dbg !DILocation(line: 18, column: 1, scope: !13)
}

define amdgpu_ps void @idle(ptr addrspace(1) inreg %pool) !dbg !14 {
  store volatile i32 7, ptr addrspace(1) %pool, !dbg !DILocation(line: 21, column: 15, scope: !14)
  ret void, !dbg !DILocation(line: 22, column: 1, scope: !14)
}

!llvm.dbg.cu = !{!0}
!llvm.module.flags = !{!1, !2}

!0 = distinct !DICompileUnit(language: DW_LANG_C99, file: !3, isOptimized: true, emissionKind: FullDebug)
!1 = !{i32 7, !"Dwarf Version", i32 %DWARF%}
!2 = !{i32 2, !"Debug Info Version", i32 3}
!3 = !DIFile(filename: "emit.comp", directory: "/shaders" %EMIT%)
!4 = !DIFile(filename: "include/pool.glsl", directory: "/shaders" %POOL%)
!5 = !DISubroutineType(types: !{null})

!10 = distinct !DISubprogram(name: "main", file: !3, line: 9, scopeLine: 9, type: !5, spFlags: DISPFlagDefinition, unit: !0)
!11 = distinct !DISubprogram(name: "spawn", file: !3, line: 4, scopeLine: 4, type: !5, spFlags: DISPFlagDefinition, unit: !0)
!12 = distinct !DISubprogram(name: "scramble", file: !4, line: 1, scopeLine: 1, type: !5, spFlags: DISPFlagDefinition, unit: !0)
!13 = distinct !DISubprogram(name: "retire", file: !3, line: 16, scopeLine: 16, type: !5, spFlags: DISPFlagDefinition, unit: !0)
!14 = distinct !DISubprogram(name: "idle", file: !3, line: 20, scopeLine: 20, type: !5, spFlags: DISPFlagDefinition, unit: !0)

!20 = !DILocation(line: 10, column: 5, scope: !10)
!21 = distinct !DILocation(line: 11, column: 9, scope: !10)
!22 = distinct !DILocation(line: 5, column: 17, scope: !11, inlinedAt: !21)
!23 = distinct !DILocation(line: 17, column: 17, scope: !13)
