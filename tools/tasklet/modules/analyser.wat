;; SPDX-License-Identifier: GPL-2.0 OR MIT
;;
;; Counts the requests in a web log, by region or by region and type of file.
;; Parameters: the size of an entry, a power of two from 32 to 1 MiB; and 1 to count by type.
;; Byte 18 of an entry is the type, and the top three bits of byte 19 are the region.
(module
  (import "flashbed" "parameter" (func $parameter (param i32) (result i64)))
  (import "flashbed" "input" (func $input (param i32 i32 i32)))
  (import "flashbed" "emit" (func $emit (param i32 i32)))
  (import "flashbed" "emit_number" (func $number (param i64)))
  (import "flashbed" "fail" (func $fail (param i32 i32)))

  ;; The counts fill the first 16384 bytes. A field of an entry, three separators and a message follow.
  (memory (export "memory") 1)
  (data (i32.const 16388) ",\t\n")
  (data (i32.const 16400) "the first parameter is the size of an entry, a power of two from 32 to 1048576")

  (func $check
    (local $size i64)
    (local.set $size (call $parameter (i32.const 0)))
    (if (i32.or
          (i64.ne (i64.popcnt (local.get $size)) (i64.const 1))
          (i32.or (i64.lt_u (local.get $size) (i64.const 32)) (i64.gt_u (local.get $size) (i64.const 0x100000))))
      (then (call $fail (i32.const 16400) (i32.const 78)))))
  (start $check)

  (func (export "piece") (param $position i64) (param $len i32)
    (local $size i32) (local $by_type i32) (local $field i32) (local $count i32)
    (local.set $size (i32.wrap_i64 (call $parameter (i32.const 0))))
    (local.set $by_type (i64.ne (call $parameter (i32.const 1)) (i64.const 0)))
    (local.set $field (i32.const 19))
    (block $end (loop $next
      (br_if $end (i32.ge_u (local.get $field) (local.get $len)))
      (call $input (i32.const 16384) (local.get $field) (i32.const 1))
      (local.set $count (i32.shl (i32.shr_u (i32.load8_u (i32.const 16384)) (i32.const 5)) (i32.const 11)))
      (if (local.get $by_type) (then
        (call $input (i32.const 16384) (i32.sub (local.get $field) (i32.const 1)) (i32.const 1))
        (local.set $count (i32.add (local.get $count) (i32.shl (i32.load8_u (i32.const 16384)) (i32.const 3))))))
      (i64.store (local.get $count) (i64.add (i64.load (local.get $count)) (i64.const 1)))
      (local.set $field (i32.add (local.get $field) (local.get $size)))
      (br $next))))

  (func (export "finish")
    (local $count i32)
    (loop $next
      (if (i64.ne (i64.load (local.get $count)) (i64.const 0)) (then
        (call $number (i64.extend_i32_u (i32.shr_u (local.get $count) (i32.const 11))))
        (if (i64.ne (call $parameter (i32.const 1)) (i64.const 0)) (then
          (call $emit (i32.const 16388) (i32.const 1))
          (call $number (i64.extend_i32_u (i32.and (i32.shr_u (local.get $count) (i32.const 3)) (i32.const 255))))))
        (call $emit (i32.const 16389) (i32.const 1))
        (call $number (i64.load (local.get $count)))
        (call $emit (i32.const 16390) (i32.const 1))))
      (local.set $count (i32.add (local.get $count) (i32.const 8)))
      (br_if $next (i32.lt_u (local.get $count) (i32.const 16384))))))
