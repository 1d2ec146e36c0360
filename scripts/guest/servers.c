// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * servers WORKLOAD SCALE make   makes the files of varmail, fileserver or webserver in this folder
 * servers WORKLOAD SCALE run    serves them for a minute, and prints the operations in a second
 *
 * The files, threads and operations are those of Filebench's personalities of these names.
 * SCALE divides the minute, and the number of fileserver's files.
 */

#include "lib.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/stat.h>

#include "seconds.h"

#define KIB 1024
#define MOST_FILES 10000
#define MOST_THREADS 100
#define LONGEST_IO (1024 * KIB)
#define LONGEST_APPEND (16 * KIB)

/* Create and Open choose the file of the operations up to Close. */
enum operation { End, Create, Open, Close, Delete, Stat, WriteWhole, ReadWhole, Append, Fsync, AppendToLog };

#define FETCH Open, ReadWhole, Close

static struct workload {
	const char *name;
	int files, files_in_a_folder, mean_size, percent_present, threads;
	bool scales;
	enum operation round[32];
} *workload, workloads[] = {
	{ "varmail", 1000, 1000, 16 * KIB, 80, 16, false,
	  { Delete, Create, Append, Fsync, Close, Open, ReadWhole, Append, Fsync, Close, FETCH } },
	{ "fileserver", MOST_FILES, 20, 128 * KIB, 80, 50, true,
	  { Create, WriteWhole, Close, Open, Append, Close, FETCH, Delete, Stat } },
	{ "webserver", 1000, 20, 16 * KIB, 100, MOST_THREADS, false,
	  { FETCH, FETCH, FETCH, FETCH, FETCH, FETCH, FETCH, FETCH, FETCH, FETCH, AppendToLog } },
};

/* A file is in neither pool while a thread uses it. */
static struct pool {
	int count, files[MOST_FILES];
} present, absent;
static pthread_mutex_t pools = PTHREAD_MUTEX_INITIALIZER;

struct server {
	pthread_t thread;
	unsigned short seed[3];
	int file, fd;
	long operations;
	char path[32], buffer[LONGEST_IO];
};

static struct server servers[MOST_THREADS];
static char contents[LONGEST_IO];
static pthread_barrier_t started;
static atomic_bool stopped;
static int log_fd;

static long checked(long result, const char *path)
{
	if (result < 0)
		err(1, "%s", path);
	return result;
}

static void take(struct server *server, struct pool *pool)
{
	pthread_mutex_lock(&pools);
	int at = nrand48(server->seed) % pool->count;

	server->file = pool->files[at];
	pool->files[at] = pool->files[--pool->count];
	pthread_mutex_unlock(&pools);
	sprintf(server->path, "%d/%08d", server->file / workload->files_in_a_folder, server->file);
}

static void put(struct pool *pool, int file)
{
	pthread_mutex_lock(&pools);
	pool->files[pool->count++] = file;
	pthread_mutex_unlock(&pools);
}

/* A gamma distribution of shape 1.5: that of three squares of normal variates, each here a sum of 12 uniform ones. */
static long file_size(struct server *server)
{
	double squares = 0;

	for (int i = 0; i < 3; i++) {
		double normal = -6;

		for (int j = 0; j < 12; j++)
			normal += erand48(server->seed);
		squares += normal * normal;
	}
	return squares / 3 * workload->mean_size;
}

static void write_bytes(int fd, const char *path, long left)
{
	while (left)
		left -= checked(write(fd, contents, left < LONGEST_IO ? left : LONGEST_IO), path);
}

static void carry_out(struct server *server, enum operation operation)
{
	const char *path = server->path;
	struct stat status;

	switch (operation) {
	case Create:
		take(server, &absent);
		server->fd = checked(open(path, O_RDWR | O_APPEND | O_CREAT | O_EXCL, 0644), path);
		break;
	case Open:
		take(server, &present);
		server->fd = checked(open(path, O_RDWR | O_APPEND), path);
		break;
	case Close:
		checked(close(server->fd), path);
		put(&present, server->file);
		break;
	case Delete:
		take(server, &present);
		checked(unlink(path), path);
		put(&absent, server->file);
		break;
	case Stat:
		take(server, &present);
		checked(stat(path, &status), path);
		put(&present, server->file);
		break;
	case WriteWhole:
		write_bytes(server->fd, path, file_size(server));
		break;
	case ReadWhole:
		while (checked(read(server->fd, server->buffer, LONGEST_IO), path))
			;
		break;
	case Append:
		write_bytes(server->fd, path, 1 + nrand48(server->seed) % LONGEST_APPEND);
		break;
	case AppendToLog:
		write_bytes(log_fd, "log", 1 + nrand48(server->seed) % LONGEST_APPEND);
		break;
	case Fsync:
		checked(fsync(server->fd), path);
		break;
	case End:
		break;
	}
}

static void *serve(void *argument)
{
	struct server *server = argument;

	pthread_barrier_wait(&started);
	for (;;) {
		for (enum operation *next = workload->round; *next != End; next++) {
			carry_out(server, *next);
			if (stopped)
				return NULL;
			server->operations++;
		}
	}
}

/* Both steps start with this, and so agree on which files there are. */
static void choose_files(bool make)
{
	struct server *server = &servers[0];

	for (int file = 0; file < workload->files; file++) {
		put(&absent, file);
		sprintf(server->path, "%d", file / workload->files_in_a_folder);
		if (make && file % workload->files_in_a_folder == 0)
			checked(mkdir(server->path, 0755), server->path);
	}
	while (present.count < workload->files * workload->percent_present / 100) {
		take(server, &absent);
		put(&present, server->file);
		if (make) {
			int fd = checked(creat(server->path, 0644), server->path);

			write_bytes(fd, server->path, file_size(&servers[1]));
			checked(close(fd), server->path);
		}
	}
}

static void run(double duration)
{
	long operations = 0;

	log_fd = checked(open("log", O_WRONLY | O_APPEND | O_CREAT, 0644), "log");
	pthread_barrier_init(&started, NULL, workload->threads + 1);
	for (int i = 0; i < workload->threads; i++)
		same(pthread_create(&servers[i].thread, NULL, serve, &servers[i]), 0);
	double start = seconds();

	pthread_barrier_wait(&started);
	usleep(duration * 1e6);
	stopped = true;
	duration = seconds() - start;
	for (int i = 0; i < workload->threads; i++) {
		pthread_join(servers[i].thread, NULL);
		operations += servers[i].operations;
	}
	printf("%.0f\n", operations / duration);
}

int main(int argc, char **argv)
{
	same(argc, 4);
	int scale = atoi(argv[2]);
	bool make = !strcmp(argv[3], "make");

	for (size_t i = 0; i < sizeof(workloads) / sizeof(*workloads); i++)
		if (!strcmp(argv[1], workloads[i].name))
			workload = &workloads[i];
	/* Beyond that, fileserver's threads would run out of files. */
	if (!workload || scale < 1 || scale > 32)
		errx(1, "choose varmail, fileserver or webserver, and a scale of 1 to 32");
	if (workload->scales)
		workload->files /= scale;
	memset(contents, 'x', sizeof(contents));
	for (int i = 0; i < MOST_THREADS; i++)
		servers[i].seed[2] = i + 1;
	choose_files(make);
	if (!make)
		run(60.0 / scale);
}
