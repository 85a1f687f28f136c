import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { toDroverError } from '@drover/core/toolkit';
import type { Job, JobReply } from './worker.js';

interface Thread {
  worker: Worker;
  /** Replies come in the order of the jobs. */
  waiting: { resolve(reply: JobReply): void; reject(error: unknown): void }[];
}

const maxThreads = Math.min(availableParallelism(), 4);

/** Threads that all open images share, so that more disks do not mean more threads. The last user ends them. */
class ThreadPool {
  private threads: Thread[] = [];
  private users = 0;

  retain(): void {
    this.users++;
    while (this.threads.length < Math.min(maxThreads, 2)) this.start();
  }

  async release(): Promise<void> {
    if (--this.users === 0) await Promise.all(this.threads.splice(0).map(({ worker }) => worker.terminate()));
  }

  run(job: Job): Promise<JobReply> {
    const [idlest] = this.threads.toSorted((a, b) => a.waiting.length - b.waiting.length);
    const thread =
      idlest && (idlest.waiting.length === 0 || this.threads.length >= maxThreads) ? idlest : this.start();
    return new Promise((resolve, reject) => {
      thread.worker.postMessage(job);
      thread.waiting.push({ resolve, reject });
      thread.worker.ref();
    });
  }

  private start(): Thread {
    const worker = new Worker(createRequire(import.meta.url).resolve('#decompress-worker'), {
      execArgv: [],
    });
    const thread: Thread = { worker, waiting: [] };
    const fail = (error: unknown): void => {
      this.threads = this.threads.filter((each) => each !== thread);
      for (const { reject } of thread.waiting.splice(0)) reject(toDroverError(error, 'Decompressing'));
    };
    worker.on('message', (reply: JobReply) => {
      thread.waiting.shift()?.resolve(reply);
      if (thread.waiting.length === 0) worker.unref();
    });
    worker.on('error', fail).on('exit', () => fail(new Error('its thread ended')));
    worker.unref();
    this.threads.push(thread);
    return thread;
  }
}

export const threads: ThreadPool = new ThreadPool();
