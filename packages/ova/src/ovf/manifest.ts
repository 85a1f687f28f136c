import { posix } from 'node:path';
import type { CallOptions } from '@drover/core';
import { decodeText } from '@drover/core/toolkit';
import { stemOf } from '../machines/machine.js';
import { type Checksum, isLitter, type Package, readSmallFile } from '../packages/package.js';

export interface Manifest {
  name: string;
  checksums: Checksum[];
  /** Counted from 1. */
  unreadableLines: number[];
}

const algorithms = new Map<number, Checksum['algorithm']>([
  [40, 'sha1'],
  [64, 'sha256'],
  [128, 'sha512'],
]);

/** Reads `SHA256 (name) = digest` with any blanks, and also the `digest  name` that sha256sum prints. */
function parseLine(line: string): Checksum | undefined {
  if (line.length > 4096) return undefined;
  const tagged = /^SHA(?:2?-?(?:256|512)|-?1)\s*\((.+)\)\s*=\s*([0-9a-f]+)$/i.exec(line);
  const [name, digest] = tagged?.slice(1) ?? /^([0-9a-f]+)\s+\*?(.+)$/i.exec(line)?.slice(1).reverse() ?? [];
  const algorithm = algorithms.get(digest?.length ?? 0);
  return name && digest && algorithm
    ? { name: name.trim(), algorithm, digest: digest.toLowerCase() }
    : undefined;
}

/** The manifest named like the descriptor or, where the folder has just one of each, whatever its name. */
export async function readManifest(
  files: Package,
  descriptor: string,
  options: CallOptions,
): Promise<Manifest | undefined> {
  const folder = posix.dirname(descriptor);
  const siblings = (await files.list(folder)).filter((each) => !isLitter(each));
  const manifests = siblings.filter((each) => /\.mf$/i.test(each));
  const isAlone =
    manifests.length === 1 && siblings.filter((each) => /\.(ovf|ova)$/i.test(each)).length === 1;
  const found = manifests.find(
    (each) => isAlone || stemOf(each).toLowerCase() === stemOf(descriptor).toLowerCase(),
  );
  if (found === undefined) return undefined;

  const manifest: Manifest = { name: posix.join(folder, found), checksums: [], unreadableLines: [] };
  const lines = decodeText(await readSmallFile(files, manifest.name, options), manifest.name).split('\n');
  for (const [index, line] of lines.map((each) => each.replaceAll('\0', '').trim()).entries()) {
    const checksum = parseLine(line);
    const name = checksum?.name.replaceAll('\\', '/') ?? '';
    if (checksum)
      manifest.checksums.push({
        ...checksum,
        name: posix.isAbsolute(name) ? name : posix.join(folder, name),
      });
    else if (line !== '') manifest.unreadableLines.push(index + 1);
  }
  return manifest;
}
