import type { CallContext, ProviderContext } from '../contracts/provider.js';
import type { Worker, WorkerConnection, WorkerPlatform } from '../contracts/worker.js';
import { toDroverError } from '../errors.js';
import { runScript } from '../toolkit/scripts.js';
import { waitFor } from '../toolkit/wait-for.js';
import { leaveDisksAlone, workerRequest, workerUser } from './cloud-init.js';
import type { WorkerKeys } from './keys.js';

const checkTimeoutMs = 2 * 60_000;

/** Logs in once, and proves that root's commands run by making the worker safe for a guest's disks. */
export async function logIn(
  platform: WorkerPlatform,
  worker: Worker,
  keys: WorkerKeys,
  context: CallContext,
): Promise<WorkerConnection> {
  const oneOff = { username: workerUser, privateKey: keys.user.privateKey, hostKeys: [keys.host.publicKey] };
  const connection = await platform.connect(worker, platform.login ?? oneOff, context);
  try {
    const call = { action: 'Preparing the worker', signal: context.signal, timeoutMs: checkTimeoutMs };
    await runScript(connection.shell, leaveDisksAlone, call);
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** Creates a worker and waits until it lets us in. */
export async function bootWorker(
  platform: WorkerPlatform,
  keys: WorkerKeys,
  context: ProviderContext,
): Promise<{ worker: Worker; connection: WorkerConnection }> {
  context.emit({ type: 'notice', severity: 'info', message: 'Starting a worker.' });
  const worker = await platform.createWorker(workerRequest(keys), context);
  const { bootTimeoutMs: timeoutMs = 15 * 60_000 } = platform;
  let lastReason = '';
  // Until cloud-init has run, sshd may be down, show another host key or not know the user.
  const tryOnce = (): Promise<WorkerConnection | undefined> =>
    logIn(platform, worker, keys, context).catch((thrown: unknown) => {
      const error = toDroverError(thrown);
      if (context.signal.aborted || error.code === 'INVALID_INPUT') throw error;
      lastReason = error.message;
      return undefined;
    });
  const explain = (): string =>
    `The worker at ${worker.host} did not let us in within ${timeoutMs} ms. Check that its image runs ` +
    `cloud-init and sshd, and that its network can be reached from here. The last try: ${lastReason}`;
  const connection = await waitFor(tryOnce, { timeoutMs, intervalMs: 2000, signal: context.signal, explain });
  return { worker, connection };
}
