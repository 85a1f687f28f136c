/** The fields of Forklift's manifests that we do not act on. Each reason completes "… has no effect:". */

const noPod = "guests are adapted on the target's worker, and not in a virt-v2v pod";
const noPassthrough = 'no disk is attached as a LUN';

const onPlanAndMachine = {
  enableNestedVirtualization: "the target's own processor model decides that",
  rdmAsLun: noPassthrough,
  scsiReservation: noPassthrough,
};

export const ignoredOnMachine: Record<string, string> = {
  ...onPlanAndMachine,
  type: 'a machine is found by its id or its name',
};

export const ignoredOnPlan: Record<string, string> = {
  ...onPlanAndMachine,
  conversionTempStorageClass: noPod,
  conversionTempStorageSize: noPod,
  convertorAffinity: noPod,
  convertorLabels: noPod,
  convertorNodeSelector: noPod,
  deleteGuestConversionPod: noPod,
  virtV2vImage: noPod,
  xfsCompatibility: noPod,
  installLegacyDrivers: "drivers are chosen for each Windows from the target's windows_virtio_iso_url",
  runPreflightInspection:
    'a guest is first opened when it is adapted. "drover check --inspect-guest" tries that earlier',
  serviceAccount: 'workers need no account, and a Hook names its own',
  skipZoneNodeSelector: 'no selector for a zone is ever added',
  tagMapping: "the source's tags do not become labels. Use targetLabels",
  targetAffinity: 'machines get no affinity rules. Use targetNodeSelector',
};

export const ignoredOnMigration: Record<string, string> = {
  resumeConversion: 'a rerun always continues from what Drover itself has copied',
};

export const ignoredOnStorage: Record<string, string> = {
  offloadPlugin: 'disks are copied over the network, and not by the storage array',
};

export const settingReasons: ReadonlyMap<string, string> = new Map([
  ['vddkInitImage', 'VDDK is loaded from a folder on this host, the option vddk_libdir'],
  ['sdkEndpoint', 'the server itself says whether it is a vCenter or an ESXi host'],
]);
