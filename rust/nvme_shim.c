// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * A transport for the kernel's NVMe core, whose header Rust has no bindings
 * for. It only passes calls on, in the order that the core requires.
 * block/nvme/shim.rs declares the functions.
 */

#include <linux/blk-mq.h>
#include <linux/cred.h>
#include <linux/kmod.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/sched/task.h>
#include <linux/uuid.h>

#include <nvme.h>

/* Only Rust calls these, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

#ifdef CONFIG_FAULT_INJECTION_DEBUG_FS
#define FOR_FAULT_SYMBOLS(X) X(nvme_should_fail)
#else
#define FOR_FAULT_SYMBOLS(X)
#endif

/* They are looked up for each controller, so that flashbed loads without nvme-core. */
#define FOR_CORE_SYMBOLS(X)						\
	X(nvme_add_ctrl) X(nvme_alloc_admin_tag_set)			\
	X(nvme_alloc_io_tag_set) X(nvme_change_ctrl_state)		\
	X(nvme_cleanup_cmd) X(nvme_complete_async_event)		\
	X(nvme_complete_rq) X(nvme_disable_ctrl) X(nvme_enable_ctrl)	\
	X(nvme_init_ctrl) X(nvme_init_ctrl_finish)			\
	X(nvme_quiesce_io_queues) X(nvme_remove_admin_tag_set)		\
	X(nvme_remove_io_tag_set) X(nvme_remove_namespaces)		\
	X(nvme_setup_cmd) X(nvme_start_ctrl) X(nvme_stop_ctrl)		\
	X(nvme_uninit_ctrl) X(nvme_unquiesce_io_queues) X(nvme_wq)	\
	FOR_FAULT_SYMBOLS(X)

struct core {
#define DECLARE(symbol) typeof(&symbol) symbol;
	FOR_CORE_SYMBOLS(DECLARE)
};

/* shim.rs has the same two, and the size of the third. */
struct flashbed_nvme_callbacks {
	u64 (*read_register)(const void *data, u32 offset);
	void (*write_register)(const void *data, u32 offset, u32 value);
	void (*reset)(const void *data);
	void (*request_event)(const void *data);
	const char *(*address)(const void *data);
};

struct flashbed_nvme_queues {
	const struct blk_mq_ops *admin;
	const struct blk_mq_ops *io;
	u32 count;
	u32 maps;
	u32 depth;
	u32 request_bytes;
};

struct flashbed_nvme_request {
	struct nvme_request request;
	u8 padding[64 - sizeof(struct nvme_request)];
	struct nvme_command command;
};
static_assert(offsetof(struct flashbed_nvme_request, command) == 64);
static_assert(sizeof(struct flashbed_nvme_request) == 128);

struct flashbed_nvme {
	struct nvme_ctrl ctrl;
	struct core core;
	const struct flashbed_nvme_callbacks *callbacks;
	const void *data;
	struct blk_mq_tag_set admin_tags;
	struct blk_mq_tag_set io_tags;
};

static struct flashbed_nvme *of(struct nvme_ctrl *ctrl)
{
	return container_of(ctrl, struct flashbed_nvme, ctrl);
}

static bool get_core(struct core *core)
{
	bool is_whole = true;

	if (!try_then_request_module(symbol_get(nvme_wq), "nvme-core"))
		return false;
#define GET(symbol) is_whole &= !!(core->symbol = symbol_get(symbol));
	FOR_CORE_SYMBOLS(GET)
	symbol_put(nvme_wq);
	return is_whole;
}

static void put_core(const struct core *core)
{
#define PUT(symbol) if (core->symbol) symbol_put(symbol);
	FOR_CORE_SYMBOLS(PUT)
}

static int read64(struct nvme_ctrl *ctrl, u32 offset, u64 *value)
{
	*value = of(ctrl)->callbacks->read_register(of(ctrl)->data, offset);
	return 0;
}

static int read32(struct nvme_ctrl *ctrl, u32 offset, u32 *value)
{
	*value = of(ctrl)->callbacks->read_register(of(ctrl)->data, offset);
	return 0;
}

static int write32(struct nvme_ctrl *ctrl, u32 offset, u32 value)
{
	of(ctrl)->callbacks->write_register(of(ctrl)->data, offset, value);
	return 0;
}

static void submit_async_event(struct nvme_ctrl *ctrl)
{
	of(ctrl)->callbacks->request_event(of(ctrl)->data);
}

static int get_address(struct nvme_ctrl *ctrl, char *text, int size)
{
	return scnprintf(text, size, "traddr=%s\n", of(ctrl)->callbacks->address(of(ctrl)->data));
}

static unsigned long get_virt_boundary(struct nvme_ctrl *ctrl, bool is_admin)
{
	return 0;
}

static void free_ctrl(struct nvme_ctrl *ctrl)
{
	kfree(of(ctrl));
}

/* Without delete_ctrl, as for PCI: only its devices' removal removes it. */
static const struct nvme_ctrl_ops operations = {
	.name = "flashbed",
	.module = THIS_MODULE,
	.flags = NVME_F_BLOCKING,
	.reg_read32 = read32,
	.reg_read64 = read64,
	.reg_write32 = write32,
	.submit_async_event = submit_async_event,
	.get_address = get_address,
	.get_virt_boundary = get_virt_boundary,
	.free_ctrl = free_ctrl,
};

static int enable(struct flashbed_nvme *nvme)
{
	return nvme->core.nvme_enable_ctrl(&nvme->ctrl) ?:
	       nvme->core.nvme_init_ctrl_finish(&nvme->ctrl, false);
}

static void reset(struct work_struct *work)
{
	struct nvme_ctrl *ctrl = container_of(work, struct nvme_ctrl, reset_work);
	struct flashbed_nvme *nvme = of(ctrl);
	const struct core *core = &nvme->core;

	core->nvme_stop_ctrl(ctrl);
	core->nvme_quiesce_io_queues(ctrl);
	core->nvme_disable_ctrl(ctrl, false);
	nvme->callbacks->reset(nvme->data);
	/* If this runs out of memory, what the core has identified before still holds. */
	if (core->nvme_change_ctrl_state(ctrl, NVME_CTRL_CONNECTING))
		enable(nvme);
	if (core->nvme_change_ctrl_state(ctrl, NVME_CTRL_LIVE))
		core->nvme_start_ctrl(ctrl);
	else
		core->nvme_unquiesce_io_queues(ctrl);
}

/* Gives up the reference from nvme_init_ctrl(). Whoever has another also holds nvme-core. */
static void put(struct flashbed_nvme *nvme)
{
	struct core core = nvme->core;

	nvme_put_ctrl(&nvme->ctrl);
	put_core(&core);
}

/* After it returns, no callback is called, and no request is queued. */
void flashbed_nvme_remove(struct flashbed_nvme *nvme)
{
	const struct core *core = &nvme->core;
	struct nvme_ctrl *ctrl = &nvme->ctrl;

	core->nvme_change_ctrl_state(ctrl, NVME_CTRL_DELETING);
	disable_work_sync(&ctrl->reset_work);
	core->nvme_stop_ctrl(ctrl);
	core->nvme_remove_namespaces(ctrl);
	if (ctrl->admin_tagset)
		core->nvme_remove_admin_tag_set(ctrl);
	core->nvme_uninit_ctrl(ctrl);
	disable_work_sync(&ctrl->scan_work);
	if (ctrl->tagset)
		core->nvme_remove_io_tag_set(ctrl);
	put(nvme);
}

/* It has no namespace yet. Gives -ENOENT without nvme-core. */
struct flashbed_nvme *flashbed_nvme_add(const struct flashbed_nvme_callbacks *callbacks,
					const void *data, const struct flashbed_nvme_queues *queues)
{
	struct flashbed_nvme *nvme = kzalloc(sizeof(*nvme), GFP_KERNEL);
	const struct core *core;
	struct nvme_ctrl *ctrl;
	int error;

	if (!nvme)
		return ERR_PTR(-ENOMEM);
	core = &nvme->core;
	ctrl = &nvme->ctrl;
	nvme->callbacks = callbacks;
	nvme->data = data;
	INIT_WORK(&ctrl->reset_work, reset);
	error = get_core(&nvme->core) ? core->nvme_init_ctrl(ctrl, NULL, &operations, 0) : -ENOENT;
	if (error) {
		put_core(core);
		kfree(nvme);
		return ERR_PTR(error);
	}

	/* Before anyone can see it, since a new controller may be reset. */
	core->nvme_change_ctrl_state(ctrl, NVME_CTRL_CONNECTING);
	error = core->nvme_add_ctrl(ctrl);
	if (error) {
		put(nvme);
		return ERR_PTR(error);
	}

	ctrl->queue_count = queues->count + 1;
	error = core->nvme_alloc_admin_tag_set(ctrl, &nvme->admin_tags, queues->admin,
					       sizeof(struct flashbed_nvme_request)) ?: enable(nvme);
	ctrl->sqsize = queues->depth;
	error = error ?: core->nvme_alloc_io_tag_set(ctrl, &nvme->io_tags, queues->io, queues->maps,
						     queues->request_bytes);
	if (error) {
		flashbed_nvme_remove(nvme);
		return ERR_PTR(error < 0 ? error : -EIO);
	}
	/* As for our own disk. With one CPU, Linux would put mq-deadline in front of it. */
	nvme->io_tags.flags |= BLK_MQ_F_NO_SCHED_BY_DEFAULT;
	core->nvme_change_ctrl_state(ctrl, NVME_CTRL_LIVE);
	core->nvme_start_ctrl(ctrl);
	return nvme;
}

/* It does nothing if a reset comes in between. */
void flashbed_nvme_scan(struct flashbed_nvme *nvme)
{
	flush_work(&nvme->ctrl.reset_work);
#ifdef CONFIG_BLK_DEV_ZONED
	/* The core asks only once, and the zoned namespaces may be others by now. */
	scoped_guard(mutex, &nvme->ctrl.scan_lock)
		nvme->ctrl.max_zone_append = 0;
#endif
	queue_work(*nvme->core.nvme_wq, &nvme->ctrl.scan_work);
	flush_work(&nvme->ctrl.scan_work);
}

void flashbed_nvme_lock_scans(struct flashbed_nvme *nvme)
{
	mutex_lock(&nvme->ctrl.scan_lock);
}

void flashbed_nvme_unlock_scans(struct flashbed_nvme *nvme)
{
	mutex_unlock(&nvme->ctrl.scan_lock);
}

/* Returns a reference, or NULL. */
struct gendisk *flashbed_nvme_get_disk(struct flashbed_nvme *nvme, u32 nsid)
{
	struct nvme_ns *ns;

	guard(mutex)(&nvme->ctrl.scan_lock);
	list_for_each_entry(ns, &nvme->ctrl.namespaces, list) {
		if (ns->head->ns_id == nsid) {
			get_device(disk_to_dev(ns->disk));
			return ns->disk;
		}
	}
	return NULL;
}

/* Whether /dev/ngXnY is open. */
bool flashbed_nvme_generic_is_open(struct gendisk *disk)
{
	struct nvme_ns *ns = disk->private_data;

	return kref_read(&ns->cdev.kobj.kref) > 1;
}

void flashbed_nvme_wait_for_dispatch(struct flashbed_nvme *nvme)
{
	blk_mq_wait_quiesce_done(&nvme->io_tags);
}

void flashbed_nvme_complete_event(struct flashbed_nvme *nvme, u32 event)
{
	union nvme_result result = { .u32 = cpu_to_le32(event) };

	nvme->core.nvme_complete_async_event(&nvme->ctrl, 0, &result);
}

void flashbed_nvme_init_request(struct blk_mq_tag_set *set, struct request *request)
{
	struct flashbed_nvme_request *own = blk_mq_rq_to_pdu(request);

	own->request.ctrl = set->driver_data;
	own->request.cmd = &own->command;
}

/* Returns the data of its controller. The NSID is that of its queue, or 0. */
const void *flashbed_nvme_route(struct request *request, u32 *nsid)
{
	struct nvme_ns *ns = request->q->queuedata;

	*nsid = ns ? ns->head->ns_id : 0;
	return of(nvme_req(request)->ctrl)->data;
}

blk_status_t flashbed_nvme_setup(struct request *request)
{
	return of(nvme_req(request)->ctrl)->core.nvme_setup_cmd(request->q->queuedata, request);
}

void flashbed_nvme_cleanup(struct request *request)
{
	of(nvme_req(request)->ctrl)->core.nvme_cleanup_cmd(request);
}

void flashbed_nvme_complete(struct request *request, u16 status, u64 result)
{
	struct nvme_request *own = nvme_req(request);

	own->status = status;
	own->result.u64 = cpu_to_le64(result);
#ifdef CONFIG_FAULT_INJECTION_DEBUG_FS
	of(own->ctrl)->core.nvme_should_fail(request);
#endif
	of(own->ctrl)->core.nvme_complete_rq(request);
}

/* The ranges of a discard. */
void *flashbed_nvme_special_payload(struct request *request, size_t *len)
{
	*len = request->special_vec.bv_len;
	return bvec_virt(&request->special_vec);
}

void flashbed_nvme_random_uuid(u8 *uuid)
{
	generate_random_uuid(uuid);
}

void flashbed_nvme_set_operations(struct gendisk *disk, const struct block_device_operations *fops)
{
	smp_store_release(&disk->fops, fops);
}

struct kobject *flashbed_nvme_disk_kobject(struct gendisk *disk)
{
	return &disk_to_dev(disk)->kobj;
}

void flashbed_nvme_rq_list_push(struct rq_list *list, struct request *request)
{
	rq_list_add_head(list, request);
}

int flashbed_nvme_link(const char *name, const char *target, struct path *link)
{
	struct path parent;
	struct dentry *dentry = start_creating_path(AT_FDCWD, name, &parent, 0);
	int error;

	if (IS_ERR(dentry))
		return PTR_ERR(dentry);
	error = vfs_symlink(mnt_idmap(parent.mnt), d_inode(parent.dentry), dentry, target, NULL);
	if (!error)
		*link = (struct path){ .mnt = mntget(parent.mnt), .dentry = dget(dentry) };
	end_creating_path(&parent, dentry);
	return error;
}

/* Unless someone has removed it. Any task may be the one that drops a configfs folder. */
void flashbed_nvme_unlink(const struct path *link)
{
	if (!mnt_want_write(link->mnt)) {
		struct dentry *parent = dget_parent(link->dentry);
		struct dentry *dentry = start_removing_dentry(parent, link->dentry);

		if (!IS_ERR(dentry)) {
			scoped_with_kernel_creds()
				vfs_unlink(mnt_idmap(link->mnt), d_inode(parent), dentry, NULL);
			end_removing(dentry);
		}
		dput(parent);
		mnt_drop_write(link->mnt);
	}
	path_put(link);
}
