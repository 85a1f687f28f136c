import {
  bandwidthLimit,
  type CopyStats,
  copyDisk,
  DroverError,
  type DroverEvent,
  isDroverError,
} from '@drover/core';
import { closing, formatBytes } from '@drover/core/toolkit';
import { formatOfName } from '@drover/formats';
import { type Address, parseAddress } from '../copy/address.js';
import { claimExport, whileClaimed } from '../copy/claims.js';
import { fileDestination, nbdDestination } from '../copy/destinations.js';
import { Hosts } from '../copy/hosts.js';
import { localFiles } from '../copy/local-files.js';
import { type Origin, openOrigin } from '../copy/origin.js';
import { remoteFiles } from '../copy/remote-files.js';
import { type Copy, copyAndReplace, copyIncrementally, type Destination } from '../copy/strategies.js';
import type { Invocation, Outcome } from '../flags.js';
import { isUrl } from '../stores.js';

function assertNotPartOf({ places }: Origin, name: string, place: string | undefined): void {
  if (place === undefined || !places.includes(place)) return;
  throw new DroverError(
    'INVALID_INPUT',
    `${name} is part of the disk that is to be copied. Write somewhere else.`,
  );
}

async function write(
  origin: Origin,
  to: Address,
  hosts: Hosts,
  { flags, signal, show }: Invocation,
): Promise<CopyStats> {
  const { state, toFormat: format = 'raw' } = flags;
  if (state !== undefined && isUrl(state))
    throw new DroverError('INVALID_INPUT', 'A copy keeps its state on this host. Give --state a folder.');
  const content = { format, sizeBytes: origin.reader.sizeBytes };
  const reporting = { signal, onEvent: (event: DroverEvent) => show(event) };
  const bandwidth = flags.bandwidth === undefined ? undefined : bandwidthLimit(flags.bandwidth);
  const copyThen =
    (aftermath: string): Copy =>
    async (writer, options) => {
      const confirm = async (): Promise<void> => {
        const changed = await origin.findChange();
        if (changed === undefined) return;
        const message = `${changed} changed while it was being read, ${aftermath}. Stop whatever writes to it, and run again.`;
        throw new DroverError('SOURCE_CHANGED', message);
      };
      const progress = { subject: origin.name };
      const stats = await copyDisk(origin.reader, writer, {
        ...options,
        ...reporting,
        bandwidth,
        progress,
      }).catch(async (error: unknown) => {
        // An image that changes under its reader looks damaged.
        if (isDroverError(error, 'CORRUPT_DATA')) await confirm();
        throw error;
      });
      await confirm();
      return stats;
    };
  const inPlace = copyThen('so the target is torn and must not be used');
  const incrementally = (destination: Destination, stateFolder: string): Promise<CopyStats> =>
    copyIncrementally(destination, { stateFolder, sizeBytes: content.sizeBytes }, inPlace);

  if (to.kind === 'nbd') {
    assertNotPartOf(origin, to.uri, to.uri);
    const { openNbd } = await import('@drover/nbd');
    return closing(await claimExport(to.uri), async () =>
      closing(await openNbd(to.uri, { signal }), (disk) =>
        state === undefined
          ? inPlace(disk, {})
          : incrementally(nbdDestination(to.uri, disk, content, reporting), state),
      ),
    );
  }
  const files =
    to.kind === 'ssh' ? remoteFiles(await hosts.open(to.account), to.account, signal) : localFiles(format);
  const target = await files.look(to.path);
  const { path, found } = target;
  assertNotPartOf(origin, to.path, found?.place);
  return whileClaimed(files, target, async () => {
    if (state !== undefined) return incrementally(fileDestination(files, path, content, reporting), state);
    if (found && !found.isFile) return closing(await files.openWriter(path), (writer) => inPlace(writer, {}));
    return copyAndReplace(files, path, content.sizeBytes, copyThen('so the target was left as it was'));
  });
}

export async function copy(fromText: string, toText: string, invocation: Invocation): Promise<Outcome> {
  const [from, to] = [parseAddress(fromText), parseAddress(toText)];
  const warn = (message: string): void => invocation.show({ type: 'notice', severity: 'warning', message });
  const format = invocation.flags.toFormat ?? 'raw';
  if (to.kind !== 'local' && format !== 'raw')
    throw new DroverError('UNSUPPORTED', 'Only raw disks are written over a network. Leave --to-format out.');
  if (to.kind !== 'nbd' && (formatOfName(to.path) ?? format) !== format)
    warn(`${toText} is written as ${format}, whatever its name says. See --to-format.`);

  const stats = await closing(new Hosts(invocation), async (hosts) => {
    const origin = await openOrigin(from, hosts, invocation);
    origin.warnings.forEach(warn);
    return closing(origin.reader, () => write(origin, to, hosts, invocation));
  });
  const sent = from.kind === 'local' && to.kind === 'local' ? '' : ` sent ${formatBytes(stats.bytesSent)},`;
  return {
    json: stats,
    lines: [
      `Read ${formatBytes(stats.bytesRead)},${sent} and wrote ${formatBytes(stats.bytesWritten)} to ${toText}.`,
    ],
  };
}
