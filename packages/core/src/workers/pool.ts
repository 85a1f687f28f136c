import { randomUUID } from 'node:crypto';
import type { CallOptions } from '../contracts/call.js';
import type { CallContext } from '../contracts/provider.js';
import type { BorrowedWorker, Worker, WorkerConnection, WorkerLender } from '../contracts/worker.js';
import { contextOf } from '../copy/copy-disk.js';
import { toDroverError } from '../errors.js';
import type { DroverEvent } from '../events.js';
import { createRedactor } from '../replica/redact.js';
import { shielded } from '../steps/run-steps.js';
import { closing } from '../toolkit/closing.js';
import { settleAll } from '../toolkit/pool.js';
import { waitFor } from '../toolkit/wait-for.js';
import { credentialsOf } from './cloud-init.js';
import { workerKeys } from './keys.js';
import { bootWorker, logIn } from './log-in.js';
import { type PoolSetup, resolvePoolSetup, type WorkerPoolOptions } from './pool-options.js';
import { type IdleWorker, peekSlot, Slot } from './slot.js';

/** How many workers a pool has. */
export interface WorkerPoolStatus {
  idle: number;
  /** Starting, lent out, or left by a process that was killed. */
  busy: number;
}

/** Workers that outlive a run, so that the next one need not wait for a boot. It starts no timer of its own. */
export interface WorkerPool extends WorkerLender {
  readonly id: string;
  /**
   * Deletes workers that are unhealthy, idle for too long or left by a crash, and boots the minimum. Call it at
   * the start, and then every minute or so.
   *
   * @throws `CLEANUP_FAILED`, or the error of a worker that did not start.
   */
  maintain(options?: CallOptions): Promise<WorkerPoolStatus>;
  /** Reads the store alone. */
  status(options?: CallOptions): Promise<WorkerPoolStatus>;
  /**
   * Deletes every worker, waiting for those that are lent out.
   *
   * @throws `CLEANUP_FAILED` or `TIMEOUT`.
   */
  drain(options?: CallOptions): Promise<void>;
}

interface LiveWorker {
  worker: Worker;
  salt: string;
  connection: WorkerConnection;
}

interface SlotView {
  key: string;
  number: number;
  isUsed: boolean;
  idle: IdleWorker | undefined;
}

/** Every slot up to the maximum, and any above it from when that was higher. The most recently used come first. */
async function viewSlots({ store, id, maxWorkers }: PoolSetup): Promise<SlotView[]> {
  const stored = (await store.keys()).filter((key) => key.replace(/\.\d+$/, '') === id && key !== id);
  const keys = new Set([...Array.from({ length: maxWorkers }, (_, number) => `${id}.${number}`), ...stored]);
  const views = [...keys].map(async (key) => {
    const content = await peekSlot(store, key);
    return {
      key,
      number: Number(key.slice(id.length + 1)),
      isUsed: content !== undefined,
      idle: content?.idle,
    };
  });
  return (await Promise.all(views)).sort((a, b) => (b.idle?.idleSince ?? 0) - (a.idle?.idleSince ?? 0));
}

/** The health check: a worker that does not let us in and run a command is deleted. */
async function wake(setup: PoolSetup, slot: Slot, context: CallContext): Promise<LiveWorker | undefined> {
  if (!slot.idle) return undefined;
  const { worker, salt } = slot.idle;
  try {
    return {
      worker,
      salt,
      connection: await logIn(
        setup.platform,
        worker,
        credentialsOf(workerKeys(setup.secret, salt), setup.platform.username),
        context,
      ),
    };
  } catch (error) {
    context.signal.throwIfAborted();
    const message = `The pooled worker ${worker.id} is unhealthy, and is deleted: ${toDroverError(error).message}`;
    context.emit({ type: 'notice', severity: 'warning', message });
    await slot.empty();
    return undefined;
  }
}

async function boot(setup: PoolSetup, slot: Slot, { signal, emit }: CallContext): Promise<LiveWorker> {
  const salt = randomUUID();
  const context = { signal: AbortSignal.any([signal, slot.signal]), emit, resources: slot.resources };
  try {
    await slot.record();
    return {
      salt,
      ...(await bootWorker(
        setup.platform,
        credentialsOf(workerKeys(setup.secret, salt), setup.platform.username),
        context,
      )),
    };
  } catch (error) {
    await slot.empty().catch(() => undefined);
    throw error;
  }
}

async function putToRest(slot: Slot, { worker, salt, connection }: LiveWorker): Promise<void> {
  await connection.close();
  await slot.record({ worker, salt, idleSince: Date.now() });
}

async function lend(setup: PoolSetup, slot: Slot, context: CallContext): Promise<BorrowedWorker> {
  let live: LiveWorker | undefined;
  try {
    live = (await wake(setup, slot, context)) ?? (await boot(setup, slot, context));
    await slot.record();
  } catch (error) {
    await live?.connection.close();
    await slot.close();
    throw error;
  }
  const lent = live;
  const { worker, connection } = lent;
  slot.signal.addEventListener('abort', () => void connection.close().catch(() => undefined));
  let returned: Promise<void> | undefined;
  const giveBack: BorrowedWorker['giveBack'] = (condition) =>
    (returned ??= closing(slot, async () => {
      if (condition === 'clean' || (condition === 'ran-guest-code' && setup.reuseAfterMorphing))
        return putToRest(slot, lent);
      await connection.close();
      await slot.empty();
    }));
  return { worker, connection, giveBack };
}

async function takeFreeSlot(setup: PoolSetup, context: CallContext): Promise<Slot | undefined> {
  for (const { key, number } of await viewSlots(setup)) {
    const slot = number < setup.maxWorkers && (await Slot.take(setup.store, key, setup.provider, context));
    if (slot) return slot;
  }
  return undefined;
}

async function maintain(setup: PoolSetup, context: CallContext): Promise<void> {
  const { store, provider, minWorkers, maxWorkers } = setup;
  const slots: { slot: Slot; isSurplus: boolean }[] = [];
  const closeAll = async (): Promise<void> => void (await settleAll(slots.map(({ slot }) => slot.close())));
  await closing({ close: closeAll }, async () => {
    let kept = 0;
    for (const { key, number } of await viewSlots(setup)) {
      const slot = await Slot.take(store, key, provider, context);
      if (slot) slots.push({ slot, isSurplus: number >= maxWorkers });
      else kept++;
    }
    const boots: Promise<void>[] = [];
    const vacant: Slot[] = [];
    for (const { slot, isSurplus } of slots) {
      const isStale = kept >= minWorkers && Date.now() - (slot.idle?.idleSince ?? 0) >= setup.idleMs;
      if (slot.idle && (isSurplus || isStale)) await slot.empty();
      const live = isSurplus || isStale ? undefined : await wake(setup, slot, context);
      await live?.connection.close();
      if (live) kept++;
      if (live || isSurplus) await slot.close();
      else vacant.push(slot);
    }
    for (const slot of vacant) {
      const isNeeded = kept++ < minWorkers;
      boots.push(
        closing(slot, async () => (isNeeded ? putToRest(slot, await boot(setup, slot, context)) : undefined)),
      );
    }
    await settleAll(boots);
  });
}

/** Says whether every slot could be emptied. */
async function emptyFreeSlots(setup: PoolSetup, context: CallContext): Promise<boolean> {
  let areAllFree = true;
  for (const { key, isUsed } of await viewSlots(setup)) {
    if (!isUsed) continue;
    const slot = await Slot.take(setup.store, key, setup.provider, context);
    if (slot) await closing(slot, () => slot.empty());
    else areAllFree = false;
  }
  return areAllFree;
}

/**
 * Describes a pool of workers, to be given to replicas as `sourceWorkers` or `targetWorkers`. It creates nothing
 * until a worker is borrowed or `maintain` is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` if the provider boots no workers.
 */
export function createWorkerPool(options: WorkerPoolOptions): WorkerPool {
  const setup = resolvePoolSetup(options);
  const { id, waitMs: timeoutMs } = setup;
  const redact = createRedactor([setup.provider]);
  const onEvent = shielded<DroverEvent>((event) => options.onEvent?.(redact.message(event)));
  const redacted = <T>(work: Promise<T>): Promise<T> =>
    work.catch((error: unknown) => Promise.reject(redact.error(error)));
  const explain = (): string =>
    `The workers of pool ${id} were in use for all of ${timeoutMs} ms. Raise maxWorkers or waitMs, or run fewer replicas at once.`;
  const status = async (): Promise<WorkerPoolStatus> => {
    const used = (await viewSlots(setup)).filter(({ isUsed }) => isUsed);
    const idle = used.filter((view) => view.idle).length;
    return { idle, busy: used.length - idle };
  };
  return {
    id,
    status,
    async borrow(context) {
      const slot = await waitFor(() => takeFreeSlot(setup, context), {
        timeoutMs,
        signal: context.signal,
        explain,
      });
      return lend(setup, slot, context);
    },
    maintain: ({ signal } = {}) => redacted(maintain(setup, contextOf({ signal, onEvent })).then(status)),
    async drain({ signal } = {}) {
      const context = contextOf({ signal, onEvent });
      await redacted(waitFor(() => emptyFreeSlots(setup, context), { timeoutMs, signal, explain }));
    },
  };
}
