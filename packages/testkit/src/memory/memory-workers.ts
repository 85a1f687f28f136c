import {
  type ChunkTransport,
  DroverError,
  type Shell,
  type Worker,
  type WorkerConnector,
  type WorkerLogin,
} from '@drover/core';
import type { MemoryDisk } from './memory-disk.js';

/** What a simulated platform says of a worker's machine. */
export interface SimulatedWorker {
  /** The cloud-init data that it was booted with. */
  cloudInit: string;
  /** What is attached now, by serial number, or by a device's name such as `xvdb`. */
  disks: ReadonlyMap<string, MemoryDisk>;
}

/**
 * Stands in for SSH, so that a provider's workers can be tested against a simulator. Use it as the `connect` of
 * the provider's `workers`. Its shell answers what the worker routine asks, and runs nothing.
 *
 * @param find Gives the machine that answers at the worker's address, if any does. It may refuse the login by throwing.
 */
export function memoryWorkers(
  find: (worker: Worker, login: WorkerLogin) => SimulatedWorker | undefined,
): WorkerConnector {
  return async (worker: Worker, login: WorkerLogin) => {
    const machine = (): SimulatedWorker => {
      const found = find(worker, login);
      if (found) return found;
      throw new DroverError('CONNECTION_FAILED', `Nothing answers at ${worker.host}.`, { retryable: true });
    };
    const { cloudInit } = machine();
    if (login.verifyHostKey !== false && !login.hostKeys.some((key) => cloudInit.includes(key)))
      throw new DroverError('UNTRUSTED_HOST', `${worker.host} was not booted with its cloud-init data.`);
    const diskAt = (place: string): MemoryDisk => {
      const disk = machine().disks.get(place.replace(/^(serial:|\/dev\/)/, ''));
      if (disk) return disk;
      throw new DroverError('NOT_FOUND', `The worker has no disk ${place}.`);
    };
    const answer = (script: string, device: string): string => {
      if (script.includes('blockdev')) return `${diskAt(device).sizeBytes}\n512\n`;
      if (script.includes('readlink'))
        return machine().disks.has(device.replace('/dev/', '')) ? `${device}\n` : '';
      return script.includes('/sys/block')
        ? [...machine().disks.keys()].map((serial) => `${serial} ${serial}\n`).join('')
        : '';
    };
    const shell: Shell = {
      run: async ([, , script = '', , device = '']) => ({
        exitCode: 0,
        stdout: Buffer.from(answer(script, device)),
        stderr: Buffer.alloc(0),
      }),
    };
    const transport: ChunkTransport = {
      openReader: async (locator) => diskAt(locator).reader(),
      openWriter: async (locator) => diskAt(locator).writer(),
      close: async () => undefined,
    };
    return { shell, openTransport: async () => transport, close: async () => undefined };
  };
}
