// The program that runs on the far host. It lives as long as its standard input does.
import { Duplex } from 'node:stream';
import { ByteReader, identifyProcess, isProcessAlive, type ProcessIdentity } from '@drover/core/toolkit';
import { Lane } from '../wire/lane.js';
import type { Input, Reply, Request } from '../wire/messages.js';
import { secretsOf } from '../wire/secrets.js';
import { listenForHttps, listenOnLoopback } from './listeners.js';
import { failureReply, Service } from './service.js';

const peer = 'the controller';

async function endPredecessor(predecessor: ProcessIdentity | undefined): Promise<void> {
  if (!predecessor?.startTime || !(await isProcessAlive(predecessor))) return;
  try {
    process.kill(predecessor.pid, 'SIGKILL');
  } catch {
    // It has just ended. Either way, its disks open only once it is gone.
  }
}

/** Writes that are still queued must not land after a successor's. */
function quit(error: unknown): never {
  process.stderr.write(`${error instanceof Error ? error.message : error}\n`);
  process.exit(0);
}

async function main(): Promise<void> {
  const stdio = Duplex.from({ readable: process.stdin, writable: process.stdout });
  const control = new Lane<Request, Reply>(stdio, new ByteReader(stdio, peer), peer);
  const { id, input } = (await control.receive()).message;
  const { secret, silenceTimeoutMs, httpsPort, predecessor } = input as Input<'start'>;
  control.watch(silenceTimeoutMs);
  const secrets = secretsOf(secret);
  const service = new Service(secrets.chunkKey);
  const accept = (stream: Duplex, reader = new ByteReader(stream, peer)): void => {
    const lane = new Lane<Request, Reply>(stream, reader, peer);
    lane.watch(silenceTimeoutMs);
    // The controller knows whether it still needed that lane, and then ends us.
    service.serve(lane).catch(() => lane.close());
  };
  const serving = service.serve(control).catch(quit);
  try {
    await endPredecessor(predecessor);
    const port = await (httpsPort === undefined
      ? listenOnLoopback(secrets, accept)
      : listenForHttps(httpsPort, secrets, accept));
    control.send({ id, output: { port, process: await identifyProcess() }, serviceMs: 0 });
  } catch (error) {
    control.send(failureReply(id, error));
  }
  await serving;
}

if (process.argv[2] === '--check') process.stdout.write('fits\n');
else main().catch(quit);
