import { DroverError, isDroverError, type RunOptions } from '@drover/core';
import { runProgram } from '@drover/core/toolkit';
import { z } from 'zod';
import { requireProgram } from '../host.js';

const unreachable = /failed to connect to the hypervisor|End of file while reading data|Disconnected from/;

/** Its output is read, so it must not be translated. */
async function run(uri: string, args: string[], limit: RunOptions): Promise<string> {
  const program = await requireProgram('virsh', 'reach libvirt');
  return runProgram([program, '--quiet', `--connect=${uri}`, ...args], {
    ...limit,
    env: { LC_ALL: 'C' },
  }).catch((cause: unknown) => {
    if (isDroverError(cause, 'TIMEOUT')) {
      const message = `libvirt did not answer "virsh ${args[0]}". Check its daemon, and the machine's storage.`;
      throw new DroverError('TIMEOUT', message, { cause, retryable: true });
    }
    if (!isDroverError(cause, 'PLATFORM_FAILED') || !unreachable.test(cause.message)) throw cause;
    const message = `libvirt cannot be reached. Check that its daemon runs, and this user's access. ${cause.message}`;
    const retryable = !/Permission denied|authentication/.test(cause.message);
    throw new DroverError('CONNECTION_FAILED', message, { cause, retryable });
  });
}

/** For a quick call. No signal is passed: libvirt would finish the call anyway. */
export const virsh = (uri: string, ...args: string[]): Promise<string> =>
  run(uri, args, { timeoutMs: 120_000 });

/** For a call whose time depends on the machine, such as a start that loads its saved memory. */
export const virshUntil = (
  signal: AbortSignal | undefined,
  uri: string,
  ...args: string[]
): Promise<string> => run(uri, args, { signal });

/** Disks are named to libvirt by their paths here, so it must be this host's. */
export const localUri: z.ZodType<string> = z
  .string()
  .regex(/^[\w+]+:\/\/\//, 'must be of this host, such as qemu:///system; run Drover where the domains are');
