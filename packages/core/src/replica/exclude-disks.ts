import type { ExportProvider } from '../contracts/export-provider.js';
import { DroverError } from '../errors.js';
import type { Concern } from '../model/concern.js';
import { guestDisksOf } from '../model/guest-disks.js';
import type { OmittedDisk, Vm } from '../model/vm.js';
import { vmSchema } from '../model/vm-schema.js';

/** Keeps the machine as the source described it, since that may find a disk by its position. */
const wholeKey = 'drover:whole-vm';

/** The source as if its machines lacked those disks, and whatever is wrong with them. */
export function withoutDisks(source: ExportProvider, excludedDisks: readonly string[]): ExportProvider {
  const stays = (id: string | undefined): boolean => id === undefined || !excludedDisks.includes(id);
  const relevant = (concerns: Concern[]): Concern[] => concerns.filter(({ disk }) => stays(disk));
  const omittedOf = (vm: Vm): OmittedDisk[] =>
    guestDisksOf(vm).flatMap(({ index, ...disk }, position) =>
      index === undefined || !stays(disk.id) ? { ...disk, position } : [],
    );
  const reduced = (vm: Vm, omittedDisks = omittedOf(vm)): Vm => ({
    ...vm,
    disks: vm.disks.filter(({ id }) => stays(id)),
    omittedDisks,
    concerns: relevant(vm.concerns),
  });
  return {
    contractVersion: source.contractVersion,
    name: source.name,
    endpoint: source.endpoint,
    workers: source.workers,
    power: source.power,
    secrets: source.secrets?.bind(source),
    deleteResource: source.deleteResource?.bind(source),
    findLeftovers: source.findLeftovers?.bind(source),
    listVms: source.listVms.bind(source),
    connect({ details: { [wholeKey]: whole, ...details }, ...snapshot }, context) {
      const vm = typeof whole === 'string' ? vmSchema.parse(JSON.parse(whole)) : snapshot.vm;
      return source.connect({ ...snapshot, vm, details }, context);
    },
    async getVm(idOrName, options) {
      const vm = await source.getVm(idOrName, options);
      const ids = vm.disks.map(({ id }) => id);
      const unknown = excludedDisks.find((id) => !ids.includes(id));
      if (unknown === undefined) return reduced(vm);
      throw new DroverError(
        'INVALID_INPUT',
        `${vm.name} has no disk "${unknown}" to leave out. Its disks are: ${ids.join(', ') || 'none'}.`,
      );
    },
    check: async (vm, context) => relevant((await source.check?.(vm, context)) ?? []),
    async createSnapshot(request, context) {
      const snapshot = await source.createSnapshot({ ...request, excludedDisks }, context);
      const details = { ...snapshot.details, [wholeKey]: JSON.stringify(snapshot.vm) };
      // A source may leave them out itself, and then only the earlier description has their places.
      const isWhole = excludedDisks.every((id) => snapshot.vm.disks.some((disk) => disk.id === id));
      return {
        ...snapshot,
        vm: reduced(snapshot.vm, omittedOf(isWhole ? snapshot.vm : request.vm)),
        details,
      };
    },
  };
}
