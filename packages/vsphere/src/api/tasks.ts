import type { CallOptions } from '@drover/core';
import type { XmlLines } from '@drover/core/xml';
import { retrieve, retrieveOne } from './properties.js';
import { localizedFault, type Ref, readRef } from './soap.js';
import type { Vim } from './vim.js';

export interface TaskOptions extends CallOptions {
  /** Names it in errors, such as `Taking a snapshot of web`. */
  action: string;
  /** Whether it may merge a disk's data. */
  copiesData?: boolean;
}

const isUnderWay = (state: string | undefined): boolean => state === 'queued' || state === 'running';

/**
 * Starts a task and waits for its end. vCenter may forget a task before we have seen how it ended, so callers look at
 * the machine afterwards.
 */
export async function runTask(
  vim: Vim,
  method: string,
  target: Ref,
  parameters: XmlLines[],
  { action, copiesData, signal }: TaskOptions,
): Promise<void> {
  const task = readRef((await vim.call(method, target, parameters, { signal, once: true }))[0]);
  const hasEnded = async (): Promise<boolean> => {
    const found = task && (await retrieveOne(vim, task, ['info'], { signal }));
    if (found?.text('info.state') === 'error') throw localizedFault(action, found.at('info.error'));
    return !isUnderWay(found?.text('info.state'));
  };
  await vim.until(hasEnded, { signal, copiesData, explain: () => `${action} has not ended` });
}

/** Waits until nobody's task holds a machine's snapshots, disks or power. */
export async function untilSettled(vim: Vim, ref: Ref, name: string, { signal }: CallOptions): Promise<void> {
  const query = { from: [ref], step: { type: ref.type, path: 'recentTask' }, wanted: { Task: ['info'] } };
  let awaited: string | undefined;
  const isSettled = async (): Promise<boolean> => {
    awaited = (await retrieve(vim, query, { signal }))
      .filter((task) => isUnderWay(task.text('info.state')))
      .map((task) => task.text('info.descriptionId') ?? '')
      .find((id) => /snapshot|consolidate|relocate|migrate|vmotion|reconfig|power|export/i.test(id));
    return awaited === undefined;
  };
  await vim.until(isSettled, {
    signal,
    copiesData: true,
    explain: () => `${name} is still busy with ${awaited}`,
  });
}
