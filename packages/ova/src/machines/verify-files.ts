import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { type CallContext, DroverError, isDroverError } from '@drover/core';
import { progressReporter } from '@drover/core/toolkit';
import { chunksOf } from '../bytes/views.js';
import { readManifest } from '../ovf/manifest.js';
import { openStored } from '../ovf/referenced-file.js';
import type { Checksum, Package } from '../packages/package.js';
import type { Machine } from './machine.js';

const minReportedBytes = 16 * 1024 * 1024;

async function verifyFile(
  files: Package,
  { name, algorithm, digest }: Checksum,
  context: CallContext,
): Promise<void> {
  const { bytes } = await openStored(files, { href: name, path: name }, context);
  const advance = progressReporter(bytes.sizeBytes < minReportedBytes ? undefined : context.emit, {
    task: 'checksum',
    subject: name,
    totalBytes: bytes.sizeBytes,
  });
  const hash = algorithm === 'crc32' ? undefined : createHash(algorithm);
  let crc = 0;
  for await (const chunk of chunksOf(bytes, context)) {
    if (hash) hash.update(chunk);
    else crc = crc32(chunk, crc);
    advance(chunk.length);
  }
  const actual = hash?.digest('hex') ?? crc.toString(16).padStart(8, '0');
  if (actual === digest) return;
  const fix = hash
    ? 'Copy it again or, if you edited it, set the option verify_manifest to false.'
    : 'Copy it again.';
  const origin = hash ? 'the manifest' : 'its archive';
  throw new DroverError(
    'CORRUPT_DATA',
    `${name} does not match ${origin}: its ${algorithm} is ${actual}, not ${digest}. ${fix}`,
  );
}

/** Verifies every line of a machine's manifest, if it has one, and says how many that were. */
export async function verifyManifest(
  { files, descriptor, fileNames }: Machine,
  context: CallContext,
): Promise<void> {
  const manifest = descriptor === undefined ? undefined : await readManifest(files, descriptor, context);
  if (!manifest) return;
  const warn = (message: string): void => context.emit({ type: 'notice', severity: 'warning', message });
  if (manifest.unreadableLines.length > 0) {
    warn(
      `${manifest.name} has lines that cannot be read: ${manifest.unreadableLines.slice(0, 20).join(', ')}.`,
    );
  }
  const verified = new Set<string>();
  for (const checksum of manifest.checksums) {
    try {
      await verifyFile(files, checksum, context);
      verified.add(checksum.name.toLowerCase());
    } catch (error) {
      if (!isDroverError(error, 'NOT_FOUND')) throw error;
      warn(`${manifest.name} lists ${checksum.name}, which is absent.`);
    }
  }
  const listed = new Set(manifest.checksums.map(({ name }) => name.toLowerCase().replace(/\.\d{9}$/, '')));
  for (const name of fileNames) {
    const spellings = [name, name.replaceAll('%20', ' ')].map((each) => each.toLowerCase());
    if (!spellings.some((each) => listed.has(each)))
      warn(`${manifest.name} does not list ${name}, so that is not verified.`);
  }
  const message = `Verified ${verified.size} ${verified.size === 1 ? 'file' : 'files'} against ${manifest.name}.`;
  context.emit({ type: 'notice', severity: verified.size > 0 ? 'info' : 'warning', message });
}

/** Verifies the files read so far against their container's own checksums. */
export async function verifyContainer(files: Package, context: CallContext): Promise<void> {
  for (const checksum of files.checksums()) await verifyFile(files, checksum, context);
}
