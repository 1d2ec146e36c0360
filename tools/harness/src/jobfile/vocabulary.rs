// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's engines, and those of its options that the simulation has no use for.

/// They have one request in flight, whatever `iodepth` says.
pub(crate) const SYNCHRONOUS_ENGINES: [&str; 8] = [
    "sync", "psync", "vsync", "pvsync", "pvsync2", "splice", "sg", "libzbc",
];
/// They keep `iodepth` requests in flight, as do the others that pass the page cache by.
pub(super) const QUEUEING_ENGINES: [&str; 6] = [
    "libaio",
    "aio",
    "io_uring",
    "posixaio",
    "windowsaio",
    "solarisaio",
];

/// Whether `engine` passes the page cache by, whatever `direct` says. SPDK's is named by its path.
pub(crate) fn is_uncached(engine: &str) -> bool {
    let names = ["spdk", "io_uring_cmd", "xnvme", "libzbc"];
    engine == "sg" || names.iter().any(|name| engine.contains(name))
}

/// Other names of options, each with the usual one.
pub(crate) const ALIASES: [(&str, &str); 11] = [
    ("allrandrepeat", "randrepeat"),
    ("ba", "blockalign"),
    ("blocksize", "bs"),
    ("blocksize_range", "bsrange"),
    ("fileoffset", "offset"),
    ("io_limit", "io_size"),
    ("iodepth_batch_complete", "iodepth_batch_complete_min"),
    ("nr_files", "nrfiles"),
    ("readwrite", "rw"),
    ("timeout", "runtime"),
    ("wait_for_previous", "stonewall"),
];

/// Options that change neither the requests nor their times, on a host that takes no time itself.
const WITHOUT_EFFECT: [&str; 7] = [
    // Output and logs.
    "description write_bw_log write_lat_log write_iops_log write_hist_log write_iolog per_job_logs
    log_entries log_avg_msec log_hist_msec log_hist_coarseness log_window_value log_max_value
    log_offset log_prio log_issue_time log_compression log_compression_cpus log_store_compressed
    log_unix_epoch log_alternate_epoch log_alternate_epoch_clock_id job_start_clock_id bwavgtime
    iopsavgtime block_error_percentiles clat_percentiles lat_percentiles slat_percentiles
    percentile_list significant_figures disk_util gtod_reduce disable_lat disable_clat disable_slat
    disable_bw disable_bw_measurement unified_rw_reporting unit_base",
    // Processes, CPUs and memory. Without a scheduler in the block layer, priorities do nothing.
    "thread comm nice prio prioclass priohint cmdprio cmdprio_percentage cmdprio_class cmdprio_hint
    cmdprio_bssplit cpumask cpus_allowed cpus_allowed_policy numa_cpu_nodes numa_mem_policy uid gid
    clocksource gtod_cpu mem iomem mem_align iomem_align hugepage-size lockmem softrandommap
    thinktime_spin cgroup_nodelete",
    // How requests are handed to the kernel.
    "iodepth_batch iodepth_batch_submit userspace_reap libaio_vectored hipri hipri_percentage
    fixedbufs registerfiles sqthread_poll sqthread_poll_cpu nonvectored force_async nowait uncached
    cmd_type atomic xnvme_async xnvme_sync xnvme_admin xnvme_be xnvme_dev_nsid xnvme_mem
    xnvme_iovec",
    // Making and opening files.
    "unique_filename openfiles file_service_type fallocate fadvise_hint invalidate overwrite
    create_serialize create_fsync create_on_open allow_file_create allow_mounted_write pre_read
    unlink unlink_each_loop",
    // The data, which takes the same time whatever it is.
    "zero_buffers refill_buffers scramble_buffers buffer_pattern buffer_compress_percentage
    buffer_compress_chunk dedupe_percentage dedupe_global dedupe_mode dedupe_working_set_percentage",
    // Errors, which end a simulation.
    "continue_on_error ignore_error error_dump exitall_on_error",
    // Details of options that are refused where they matter.
    "verify_interval verify_offset verify_pattern verify_pattern_interval verify_fatal verify_dump
    verify_async verify_async_cpus verify_backlog_batch verify_state_save verify_write_sequence
    verify_header_seed verify_policy verifysort verifysort_nr experimental_verify trim_verify_zero
    trim_backlog trim_backlog_batch rate_cycle ratecycle latency_window latency_percentile
    latency_run flow_id flow_sleep flow_watermark steadystate_duration ss_dur steadystate_ramp_time
    ss_ramp steadystate_check_interval ss_interval read_iolog_chunked replay_no_stall
    replay_redirect replay_scale replay_align replay_time_scale replay_skip merge_blktrace_scalars
    merge_blktrace_iters spr_num_regions spr_op spr_cs random_sequence_stride plid_select
    fdp_pli_select plids fdp_pli dp_scheme ignore_zone_limits recover_zbd_write_error",
];

/// Options that would change the result, the value that turns them off if any does, and why they
/// are refused.
const LACKING: [(&str, Option<&str>, &str); 14] = [
    (
        "include",
        None,
        "no file that a job names is opened; put its lines here",
    ),
    (
        "read_iolog merge_blktrace_file",
        None,
        "no file that a job names is opened; `flashbed replay` takes such a log",
    ),
    (
        "exec_prerun exec_postrun",
        None,
        "no command is run, and it may have changed the drive; leave it out",
    ),
    ("nrfiles", Some("1"), "a job has one file here; use numjobs"),
    ("opendir", None, "a job has one file here; use numjobs"),
    (
        "file_append create_only fill_device fill_fs end_syncfs sync_file_range write_barrier",
        Some("0"),
        "no file system is simulated",
    ),
    (
        "verify_only verify_backlog verify_state_load trim_percentage",
        Some("0"),
        "the requests that verify are not simulated",
    ),
    (
        "steadystate ss",
        None,
        "a job does not stop at a steady state; use runtime, or --precondition",
    ),
    (
        "rate_min ratemin rate_iops_min max_latency latency_target",
        Some("0"),
        "a job does not react to the drive's speed; leave it out, and see the figures",
    ),
    (
        "zonesize zonecapacity zonerange zoneskip read_beyond_wp max_open_zones job_max_open_zones
        zone_reset_threshold zone_reset_frequency write_zone_remainder zone_append",
        Some("0"),
        "a job has no zones; `run` without --job has workloads for them",
    ),
    (
        "bs_unaligned blocksize_unaligned bs_is_seq_rand sprandom serialize_overlap thinkcycles
        thinktime_iotime rate_ignore_thinktime ramp_size flow fdp readfua writefua deac",
        Some("0"),
        NOT_SIMULATED,
    ),
    (
        "zonemode lockfile ioscheduler write_hint dataplacement data_placement",
        Some("none"),
        NOT_SIMULATED,
    ),
    ("num_range", Some("1"), NOT_SIMULATED),
    (
        "profile cgroup cgroup_weight filetype write_mode verify_mode sg_write_mode md_per_io_size
        pi_act pi_chk apptag apptag_mask",
        None,
        NOT_SIMULATED,
    ),
];
const NOT_SIMULATED: &str = "it would change the result, and is not simulated";

/// Why an option that the simulation has no use for is refused, if it is.
pub(super) fn refusal(name: &str, value: &str) -> Option<&'static str> {
    let has = |names: &str| names.split_whitespace().any(|known| known == name);
    if WITHOUT_EFFECT.into_iter().any(has) {
        return None;
    }
    match LACKING.into_iter().find(|(names, ..)| has(names)) {
        Some((_, off, _)) if off.is_some_and(|off| off.eq_ignore_ascii_case(value)) => None,
        Some((.., why)) => Some(why),
        None => Some(
            "no such option is known; see whether it is misspelt, or belongs to another engine",
        ),
    }
}
