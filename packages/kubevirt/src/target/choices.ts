import type { Choice, Choices } from '@drover/core';
import { ifVisible } from '../api/cluster.js';
import type { Metadata } from '../api/objects.js';
import type { Planner } from './planner.js';
import { instanceTypesOf, preferencesOf } from './sizing.js';

function choiceOf({ name, namespace }: Metadata, description?: string): Choice {
  const id = namespace ? `${namespace}/${name}` : name;
  return { id, name: id, description };
}

export async function listChoices(planner: Planner): Promise<Partial<Choices>> {
  const everywhere = async <N extends 'network' | 'image'>(kind: N) =>
    (await ifVisible(planner.cluster.list(kind, { ...planner.call, namespace: null }))) ??
    planner.visible(kind);
  return {
    networks: [
      choiceOf({ name: 'pod' }),
      choiceOf({ name: 'ignored' }),
      ...(await everywhere('network')).map(({ metadata }) => choiceOf(metadata)),
    ],
    storage: (await planner.all('storage-class')).map(({ metadata, provisioner }) =>
      choiceOf(metadata, provisioner),
    ),
    sizes: (await instanceTypesOf(planner)).map(({ id, name, cpuCount, memoryBytes }) => ({
      id,
      name,
      cpuCount,
      memoryBytes,
    })),
    images: (await everywhere('image')).map(({ metadata, spec }) =>
      choiceOf(
        metadata,
        [spec.displayName, metadata.labels?.['harvesterhci.io/os-type']].filter(Boolean).join(', '),
      ),
    ),
    options: {
      preference: (await preferencesOf(planner)).map(({ id, name }) => ({ id, name })),
      snapshot_storage_class: (await planner.visible('snapshot-class')).map(({ metadata, driver }) =>
        choiceOf(metadata, driver),
      ),
    },
  };
}
