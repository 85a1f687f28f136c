import { stripVTControlCharacters } from 'node:util';
import type { CallOptions } from '@drover/core';
import { timeLimitOf, unlessRefused } from '@drover/core/http';
import { closing } from '@drover/core/toolkit';
import type { models } from 'oci-core';
import { type Api, type Cloud, listAll } from '../api/cloud.js';
import { ownerTag } from '../resources/create.js';
import { reach } from '../resources/states.js';

const mark = 'boot-confirmation';
const maxBytes = 2 ** 20;

/** Also those that a run which died has left. It is not cancelled with the call. */
export async function deleteCaptures(
  cloud: Cloud,
  { id: instanceId, compartmentId }: models.Instance,
): Promise<void> {
  const timeoutMs = Math.ceil(timeLimitOf(cloud.connection, {}).seconds * 1000);
  const { compute } = await cloud.open({ signal: AbortSignal.timeout(timeoutMs) });
  for (const { id, freeformTags } of await listAll((page) =>
    compute.listConsoleHistories({ compartmentId, instanceId, page }),
  ))
    if (freeformTags?.[ownerTag] === mark)
      await unlessRefused(compute.deleteConsoleHistory({ instanceConsoleHistoryId: id }), 404);
}

/** A reply may stop short of the end, which is the part that counts. */
async function contentOf({ compute }: Api, instanceConsoleHistoryId: string): Promise<string> {
  let [text, offset] = ['', 0];
  for (;;) {
    const part = { instanceConsoleHistoryId, offset, length: maxBytes };
    const { value = '', opcBytesRemaining } = await compute.getConsoleHistoryContent(part);
    [text, offset] = [text + value, offset + value.length];
    if (!value || !(opcBytesRemaining > 0)) return text;
  }
}

/** What an instance has written to its serial port, without colours. */
export async function readConsole(
  cloud: Cloud,
  instance: models.Instance,
  call: CallOptions,
): Promise<string> {
  const api = await cloud.open(call);
  return closing({ close: () => deleteCaptures(cloud, instance) }, async () => {
    const captureConsoleHistoryDetails = { instanceId: instance.id, freeformTags: { [ownerTag]: mark } };
    const { consoleHistory } = await api.compute.captureConsoleHistory({ captureConsoleHistoryDetails });
    const capture = { instanceConsoleHistoryId: consoleHistory.id };
    const look = async (): Promise<models.ConsoleHistory> =>
      (await api.compute.getConsoleHistory(capture)).consoleHistory;
    await reach(api, consoleHistory, { noun: 'console history', state: 'SUCCEEDED', look });
    return stripVTControlCharacters(await contentOf(api, consoleHistory.id));
  });
}

const booted = / login:|Reached target .*multi-user|Cloud-init v\. \S+ finished|\bSAC>/i;
const stuck =
  /UEFI Interactive Shell|\bShell>|No bootable (?:device|option)|grub rescue>|Kernel panic - not syncing|\(initramfs\)|dracut:\/#|in emergency mode/i;

/** What a console says of the boot. */
export interface BootSign {
  hasBooted: boolean;
  /** The words that say so. */
  words: string;
}

/** @param earlier What the console held before the start, such as the blank image's failure to boot. */
export function lastBootSign(text: string, earlier = ''): BootSign | undefined {
  // OCI keeps only the last megabyte, so the start of `earlier` may be gone.
  const end = earlier.slice(-256);
  const known = text.startsWith(earlier)
    ? earlier.length
    : text.includes(end)
      ? text.indexOf(end) + end.length
      : 0;
  const words = text
    .slice(known)
    .match(new RegExp(`${booted.source}|${stuck.source}`, 'gi'))
    ?.at(-1);
  return words === undefined ? undefined : { hasBooted: booted.test(words), words };
}
