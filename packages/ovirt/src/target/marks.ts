import type { CallContext, DeployedVm, MarkedVm, Volume, VolumeStamp } from '@drover/core';
import { urlPath } from '@drover/core/http';
import type { Engine } from '../api/engine.js';
import { idOf } from '../api/xml.js';
import { changeVolume } from './volumes.js';

/** The engine gives a copy its original's description or comment, so a mark names the thing that it was put on. */
const markText = (mark: string, bearerId: string): string => `drover-mark:${mark}@${bearerId}`;
const markPattern = / ?drover-mark:([\w-]+)@([\w-]+)/;

function markIn(text: string | undefined, bearerId: string): string | undefined {
  const [, mark, id] = markPattern.exec(text ?? '') ?? [];
  return id === bearerId ? mark : undefined;
}

const withMark = (text: string | undefined, mark: string, bearerId: string): string =>
  `${(text ?? '').replace(markPattern, '')} ${markText(mark, bearerId)}`.trim();

const descriptionOf = async (engine: Engine, { id }: Volume, context: CallContext) =>
  (await engine.get(urlPath`/disks/${id}`, context)).text('description');

export async function markVolume(
  engine: Engine,
  volume: Volume,
  mark: string,
  context: CallContext,
): Promise<void> {
  const description = withMark(await descriptionOf(engine, volume, context), mark, volume.id);
  await changeVolume(engine, volume, { description }, context);
}

export async function stampOf(engine: Engine, volume: Volume, context: CallContext): Promise<VolumeStamp> {
  return { stamp: markIn(await descriptionOf(engine, volume, context), volume.id) ?? 'unmarked' };
}

/** It goes in the comment, since making a tag needs an administrator's role. */
export async function markVm(
  engine: Engine,
  { id, name }: DeployedVm,
  mark: string,
  { signal }: CallContext,
): Promise<void> {
  const path = urlPath`/vms/${id}`;
  const comment = withMark((await engine.get(path, { signal })).text('comment'), mark, id);
  await engine.change(path, { method: 'PUT', action: `Marking ${name}`, body: ['vm', { comment }], signal });
}

export async function findMarkedVms(
  engine: Engine,
  marks: readonly string[],
  { signal }: CallContext,
): Promise<MarkedVm[]> {
  const found: MarkedVm[] = [];
  // A search has no way to quote, and no machine bears a mark with other characters.
  for (const mark of new Set(marks.filter((each) => /^[\w-]+$/.test(each))))
    for (const vm of await engine.list('/vms', { signal, query: { search: `comment=*${mark}*` } })) {
      const id = idOf(vm);
      if (markIn(vm.text('comment'), id) !== mark) continue;
      const attachments = await engine.list(urlPath`/vms/${id}/diskattachments`, { signal });
      const details = { disks: attachments.map((each) => idOf(each)) };
      found.push({ vm: { id, name: vm.text('name') ?? id, details }, mark });
    }
  return found;
}
