import type {
  Claim,
  ExportLink,
  Installation,
  Instance,
  Labels,
  Machine,
  Metadata,
  Migration,
  Pod,
  Policy,
  Thing,
} from './objects.js';

/** A kind of object, and the type that we read it as. */
export interface Kind<T = { metadata: Metadata }> {
  kind: string;
  plural: string;
  group: string;
  /** Those that we know, best first. With several, the server is asked. */
  versions: string[];
  isGlobal: boolean;
  type?: T;
}

/** @param versions With a bar between them. */
function kindOf<T extends { metadata: Metadata } = Thing>(
  kind: string,
  apiVersions: string,
  more: Partial<Kind> = {},
): Kind<T> {
  const [versions = '', group = ''] = apiVersions.split('/').reverse();
  const plural = more.plural ?? `${kind.toLowerCase()}${kind.endsWith('s') ? 'es' : 's'}`;
  return { kind, plural, group, versions: versions.split('|'), isGlobal: more.isGlobal ?? false };
}

const global = { isGlobal: true };
const [virt, cdi, types] = ['kubevirt.io/v1', 'cdi.kubevirt.io/v1beta1', 'instancetype.kubevirt.io/v1beta1'];
const backup = 'backup.kubevirt.io/v1alpha1';

export type Store = { metadata: Metadata; data?: Labels; binaryData?: Labels; type?: string };
export type StorageClass = {
  metadata: Metadata;
  provisioner: string;
  volumeBindingMode?: string;
  reclaimPolicy?: string;
  parameters?: Labels;
};
export type InstanceType = Thing<{ cpu: { guest: number }; memory: { guest: string } }>;
export type Preference = Thing<{
  devices?: { preferredTPM?: object };
  requirements?: { cpu?: { guest: number }; memory?: { guest: string } };
}>;
export type Checkpoint = { name?: string; volumes?: { volumeName: string }[] };
export type Export = Thing<object, { links?: { internal?: ExportLink; external?: ExportLink } }>;
/** The spec of something that is made from a machine or its tracker. */
export type Sourced = { source?: { name?: string } };
export type Backup = Thing<
  Sourced,
  {
    type?: string;
    checkpointName?: string;
    endpointCert?: string;
    includedVolumes?: { volumeName: string; dataEndpoint?: string; mapEndpoint?: string }[];
  }
>;
export type MachineSnapshot = Thing<
  Sourced,
  {
    error?: { message?: string };
    indications?: string[];
    sourceIndications?: { indication: string }[];
    snapshotVolumes?: { excludedVolumes?: string[] };
  }
>;
export type HarvesterImage = Thing<
  { displayName?: string; backend?: string },
  { storageClassName?: string; virtualSize?: number; size?: number }
>;

// The keys name resources in the journal, so they must stay.
export const kinds = {
  claim: kindOf<Claim>('PersistentVolumeClaim', 'v1'),
  secret: kindOf<Store>('Secret', 'v1'),
  'config-map': kindOf<Store>('ConfigMap', 'v1'),
  'service-account': kindOf<Store>('ServiceAccount', 'v1'),
  quota: kindOf<Thing<object, { hard?: Labels; used?: Labels }>>('ResourceQuota', 'v1'),
  pod: kindOf<Pod>('Pod', 'v1'),
  event: kindOf<{ metadata: Metadata; reason?: string; message?: string }>('Event', 'v1'),
  job: kindOf('Job', 'batch/v1'),
  namespace: kindOf('Namespace', 'v1', global),
  node: kindOf<Thing<{ unschedulable?: boolean }>>('Node', 'v1', global),
  'storage-class': kindOf<StorageClass>('StorageClass', 'storage.k8s.io/v1', global),
  'csi-driver': kindOf('CSIDriver', 'storage.k8s.io/v1', global),
  'volume-snapshot': kindOf<
    Thing<object, { readyToUse?: boolean; restoreSize?: string; error?: { message?: string } }>
  >('VolumeSnapshot', 'snapshot.storage.k8s.io/v1'),
  'snapshot-class': kindOf<{ metadata: Metadata; driver: string; deletionPolicy?: string }>(
    'VolumeSnapshotClass',
    'snapshot.storage.k8s.io/v1',
    global,
  ),
  network: kindOf<Thing<{ config?: string } | undefined>>(
    'NetworkAttachmentDefinition',
    'k8s.cni.cncf.io/v1',
    {
      plural: 'network-attachment-definitions',
    },
  ),
  machine: kindOf<Machine>('VirtualMachine', virt),
  instance: kindOf<Instance>('VirtualMachineInstance', virt),
  migration: kindOf<Migration>('VirtualMachineInstanceMigration', virt),
  installation: kindOf<Installation>('KubeVirt', virt),
  policy: kindOf<Policy>('MigrationPolicy', 'migrations.kubevirt.io/v1alpha1', {
    ...global,
    plural: 'migrationpolicies',
  }),
  'instance-type': kindOf<InstanceType>('VirtualMachineInstancetype', types),
  'cluster-instance-type': kindOf<InstanceType>('VirtualMachineClusterInstancetype', types, global),
  preference: kindOf<Preference>('VirtualMachinePreference', types),
  'cluster-preference': kindOf<Preference>('VirtualMachineClusterPreference', types, global),
  'machine-snapshot': kindOf<MachineSnapshot>(
    'VirtualMachineSnapshot',
    'snapshot.kubevirt.io/v1beta1|v1alpha1',
  ),
  export: kindOf<Export>('VirtualMachineExport', 'export.kubevirt.io/v1|v1beta1|v1alpha1'),
  backup: kindOf<Backup>('VirtualMachineBackup', backup),
  tracker: kindOf<
    Thing<Sourced, { latestCheckpoint?: Checkpoint; checkpointRedefinitionRequired?: boolean }>
  >('VirtualMachineBackupTracker', backup),
  'data-volume': kindOf('DataVolume', cdi),
  'storage-profile': kindOf<
    Thing<object, { claimPropertySets?: { accessModes?: string[]; volumeMode?: string }[] }>
  >('StorageProfile', cdi, global),
  'cdi-config': kindOf<
    Thing<
      object,
      {
        uploadProxyURL?: string;
        uploadProxyCA?: string;
        filesystemOverhead?: { global?: string; storageClass?: Labels };
      }
    >
  >('CDIConfig', cdi, global),
  'upload-token': kindOf<Thing<object, { token?: string }>>(
    'UploadTokenRequest',
    'upload.cdi.kubevirt.io/v1beta1',
  ),
  image: kindOf<HarvesterImage>('VirtualMachineImage', 'harvesterhci.io/v1beta1'),
};

export type KindName = keyof typeof kinds;
export type ObjectOf<Name extends KindName> = NonNullable<(typeof kinds)[Name]['type']>;
