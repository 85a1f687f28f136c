import { closing, standaloneContext } from '@drover/core/toolkit';
import { ovaSource } from '@drover/ova';
import { contentOf } from '../../../../test/support/disks.js';

export async function list(path, options = {}) {
  const vms = [];
  for await (const vm of ovaSource({ connection: { path }, options }).listVms()) vms.push(vm);
  return vms;
}

/** Reads a machine as a sync does, with the provider alone. */
export async function pull(path, { options = {}, name = undefined, read = contentOf } = {}) {
  const source = ovaSource({ connection: { path }, options });
  const notices = [];
  const context = standaloneContext(source, {
    onEvent: ({ type, message }) => type === 'notice' && notices.push(message),
  });
  const vm = name ? await source.getVm(name) : (await list(path, options))[0];
  const concerns = [...vm.concerns, ...(await source.check(vm, context))];
  const snapshot = await source.createSnapshot({ vm }, context);
  return closing(await source.connect(snapshot, context), async (connection) => {
    const disks = [];
    for (const { id } of snapshot.vm.disks) disks.push(await closing(await connection.openReader(id), read));
    await connection.confirm();
    return { ...snapshot, disks, concerns, notices };
  });
}
