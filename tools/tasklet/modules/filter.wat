;; SPDX-License-Identifier: GPL-2.0 OR MIT
;;
;; Gives the first sector of each page in which an entry has a value in a 32-bit field.
;; Parameters: the size of an entry, the offset of the field, the value, and the size of a page.
;; Both sizes are powers of two, and a page is from 512 bytes to 1 MiB and has whole entries.
(module
  (import "flashbed" "parameter" (func $parameter (param i32) (result i64)))
  (import "flashbed" "input" (func $input (param i32 i32 i32)))
  (import "flashbed" "emit" (func $emit (param i32 i32)))
  (import "flashbed" "emit_number" (func $number (param i64)))
  (import "flashbed" "fail" (func $fail (param i32 i32)))

  (memory (export "memory") 1)
  (data (i32.const 4) "\t1\n")
  (data (i32.const 16) "it takes ENTRY,OFFSET,VALUE,PAGE: sizes in powers of two, a 32-bit field in an entry, and that in a page of 512 to 1048576")

  (func $check
    (local $size i64) (local $page i64)
    (local.set $size (call $parameter (i32.const 0)))
    (local.set $page (call $parameter (i32.const 3)))
    (block $bad
      (br_if $bad (i64.ne (i64.popcnt (local.get $size)) (i64.const 1)))
      (br_if $bad (i64.ne (i64.popcnt (local.get $page)) (i64.const 1)))
      (br_if $bad (i64.lt_u (local.get $page) (i64.const 512)))
      (br_if $bad (i64.gt_u (local.get $page) (i64.const 0x100000)))
      (br_if $bad (i64.lt_u (local.get $size) (i64.const 4)))
      (br_if $bad (i64.gt_u (local.get $size) (local.get $page)))
      (br_if $bad (i64.gt_u (call $parameter (i32.const 1)) (i64.sub (local.get $size) (i64.const 4))))
      (br_if $bad (i64.gt_u (call $parameter (i32.const 2)) (i64.const 0xffffffff)))
      (return))
    (call $fail (i32.const 16) (i32.const 122)))
  (start $check)

  (func (export "piece") (param $position i64) (param $len i32)
    (local $size i32) (local $offset i32) (local $value i32) (local $page i32) (local $entry i32)
    (local.set $size (i32.wrap_i64 (call $parameter (i32.const 0))))
    (local.set $offset (i32.wrap_i64 (call $parameter (i32.const 1))))
    (local.set $value (i32.wrap_i64 (call $parameter (i32.const 2))))
    (local.set $page (i32.wrap_i64 (call $parameter (i32.const 3))))
    (block $end (loop $next
      (br_if $end (i32.gt_u (i32.add (local.get $entry) (local.get $size)) (local.get $len)))
      (call $input (i32.const 0) (i32.add (local.get $entry) (local.get $offset)) (i32.const 4))
      (if (i32.eq (i32.load (i32.const 0)) (local.get $value)) (then
        ;; The rest of the page is not looked at.
        (local.set $entry (i32.and (local.get $entry) (i32.sub (i32.const 0) (local.get $page))))
        (call $number (i64.shr_u (i64.add (local.get $position) (i64.extend_i32_u (local.get $entry))) (i64.const 9)))
        (call $emit (i32.const 4) (i32.const 3))
        (local.set $entry (i32.add (local.get $entry) (local.get $page)))
        (br $next)))
      (local.set $entry (i32.add (local.get $entry) (local.get $size)))
      (br $next)))))
