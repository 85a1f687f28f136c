import { spawn } from 'node:child_process';
import { DroverError, type Shell } from '@drover/core';
import { maxChunkBytes } from '../wire/messages.js';

/** For short commands, which cost far less here than through a new SSH session. */
export const localShell: Shell = {
  run: (command, { stdin, timeoutMs = 10 * 60_000 } = {}) =>
    new Promise((resolve, reject) => {
      const child = spawn('sh', ['-c', 'exec "$@"', 'sh', ...command]);
      const fail = (code: 'TIMEOUT' | 'PLATFORM_FAILED', problem: string): void => {
        child.kill('SIGKILL');
        reject(new DroverError(code, `${command[0]} ${problem}.`));
      };
      const timer = setTimeout(() => fail('TIMEOUT', `did not finish in ${timeoutMs} ms`), timeoutMs);
      let [stdout, stderr] = [Buffer.alloc(0), Buffer.alloc(0)];
      child.stdout.on('data', (chunk: Buffer) => {
        if (stdout.length + chunk.length > maxChunkBytes) fail('PLATFORM_FAILED', 'printed over 2 MiB');
        else stdout = Buffer.concat([stdout, chunk]);
      });
      child.stderr.on('data', (chunk: Buffer) => {
        stderr = Buffer.concat([stderr, chunk]).subarray(-2000);
      });
      child.stdin.on('error', () => undefined).end(stdin);
      child.on('error', reject).on('close', (code) => {
        clearTimeout(timer);
        resolve({ exitCode: code ?? 255, stdout, stderr });
      });
    }),
};
