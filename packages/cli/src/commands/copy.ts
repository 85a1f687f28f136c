import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { bandwidthLimit, copyDisk, DroverError } from '@drover/core';
import { closing, formatBytes, makeFolder, unlessMissing } from '@drover/core/toolkit';
import { type DiskImage, formatOfName, openImage } from '@drover/formats';
import type { Invocation, Outcome } from '../flags.js';
import { type Copy, copyIncrementally, copyOnce } from './copy-targets.js';

async function identityOf(path: string): Promise<string | undefined> {
  const found = await unlessMissing(stat(path, { bigint: true }));
  return found && (found.isBlockDevice() ? `device ${found.rdev}` : `${found.dev} ${found.ino}`);
}

async function assertNotPartOf(image: DiskImage, from: string, to: string): Promise<void> {
  const folder = dirname(await realpath(from));
  const destination = await identityOf(to);
  const parts = await Promise.all(image.files.map((name) => identityOf(resolve(folder, name))));
  if (destination === undefined || !parts.includes(destination)) return;
  throw new DroverError(
    'INVALID_INPUT',
    `${to} is part of the disk that is to be copied. Write somewhere else.`,
  );
}

async function realDestination(to: string): Promise<string> {
  const existing = await unlessMissing(realpath(to));
  if (existing) return existing;
  await makeFolder(dirname(to));
  return join(await realpath(dirname(to)), basename(to));
}

export async function copy(from: string, to: string, { flags, signal, show }: Invocation): Promise<Outcome> {
  for (const address of [from, to]) {
    const scheme = /^([a-z+]+):\/\//i.exec(address)?.[1];
    if (scheme)
      throw new DroverError(
        'UNSUPPORTED',
        `${scheme}:// addresses are not supported. Give a path on this host.`,
      );
  }
  const warn = (message: string): void => show({ type: 'notice', severity: 'warning', message });
  const format = flags.toFormat ?? 'raw';
  if ((formatOfName(to) ?? format) !== format)
    warn(`${to} is written as ${format}, whatever its name says. See --to-format.`);
  const bandwidth = flags.bandwidth === undefined ? undefined : bandwidthLimit(flags.bandwidth);

  const stats = await closing(await openImage(from, { format: flags.format, signal }), async (image) => {
    image.warnings.forEach(warn);
    await assertNotPartOf(image, from, to);
    const destination = { path: await realDestination(to), format, sizeBytes: image.sizeBytes };
    const run: Copy = (writer, options) =>
      copyDisk(image, writer, {
        ...options,
        bandwidth,
        signal,
        onEvent: (event) => show(event),
        progress: { subject: basename(from) },
      });
    return flags.state === undefined
      ? copyOnce(destination, run)
      : copyIncrementally(destination, flags.state, run);
  });
  return {
    json: stats,
    lines: [`Read ${formatBytes(stats.bytesRead)}, and wrote ${formatBytes(stats.bytesWritten)} to ${to}.`],
  };
}
