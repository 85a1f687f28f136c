import type { CallContext, ProviderContext } from '../contracts/provider.js';
import type { Worker, WorkerConnection, WorkerPlatform } from '../contracts/worker.js';
import { toDroverError } from '../errors.js';
import { waitFor } from '../toolkit/wait-for.js';
import type { Credentials } from './cloud-init.js';
import { systemOf } from './linux-system.js';

/** Logs in once, and proves that root's commands run by making the worker safe for a guest's disks. */
export async function logIn(
  platform: WorkerPlatform,
  worker: Worker,
  { login }: Credentials,
  context: CallContext,
): Promise<WorkerConnection> {
  const connection = await platform.connect(worker, platform.login ?? login, context);
  try {
    await systemOf(platform).prepare(connection.shell, { signal: context.signal });
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** Creates a worker and waits until it lets us in. */
export async function bootWorker(
  platform: WorkerPlatform,
  credentials: Credentials,
  context: ProviderContext,
): Promise<{ worker: Worker; connection: WorkerConnection }> {
  context.emit({ type: 'notice', severity: 'info', message: 'Starting a worker.' });
  const worker = await platform.createWorker(credentials.request, context);
  const { bootTimeoutMs: timeoutMs = 15 * 60_000 } = platform;
  let lastReason = '';
  // Until cloud-init has run, sshd may be down, show another host key or not know the user.
  const tryOnce = (): Promise<WorkerConnection | undefined> =>
    logIn(platform, worker, credentials, context).catch((thrown: unknown) => {
      const error = toDroverError(thrown);
      if (context.signal.aborted || error.code === 'INVALID_INPUT') throw error;
      lastReason = error.message;
      return undefined;
    });
  const services = systemOf(platform).family === 'windows' ? 'cloudbase-init' : 'cloud-init and sshd';
  const need = platform.login ? 'has that user and password' : `runs ${services}`;
  const explain = (): string =>
    `The worker at ${worker.host} did not let us in within ${timeoutMs} ms. Check that its image ` +
    `${need}, and that its network can be reached from here. The last try: ${lastReason}`;
  const connection = await waitFor(tryOnce, { timeoutMs, intervalMs: 2000, signal: context.signal, explain });
  return { worker, connection };
}
