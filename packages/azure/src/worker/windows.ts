import { type CallOptions, DroverError } from '@drover/core';
import { runPowerShell, windowsWorkers } from '@drover/winrm';
import type { Cloud } from '../api/cloud.js';
import type { Planned } from '../resources/naming.js';

/** The system disk and the temporary one show as LUN 0 and 1 too, on other controllers. */
export const firstWindowsLun = 2;

const diskAtLun =
  'Get-CimInstance Win32_DiskDrive | Where-Object { $_.SCSILogicalUnit -eq $In.lun } | ForEach-Object { $_.Index }';

/** Azure's disks have no serial number that is known beforehand, so their locator is the LUN. */
export const windowsOnAzure: typeof windowsWorkers = {
  ...windowsWorkers,
  system: {
    ...windowsWorkers.system,
    async findDisk(shell, lun, { signal }) {
      const call = { action: 'Looking for a disk', input: { lun: Number(lun) }, signal };
      const [number, ...others] = await runPowerShell(shell, diskAtLun, call);
      if (others.length > 0)
        throw new DroverError(
          'PLATFORM_FAILED',
          `Several disks of the worker have LUN ${lun}. Use an image and a size without data disks.`,
        );
      return number === undefined
        ? undefined
        : windowsWorkers.system.findDisk(shell, String(number), { signal });
    },
  },
};

/** Azure's agent only saves custom data, where cloudbase-init would run it. The command itself holds no secret. */
export async function runCustomData(
  cloud: Cloud,
  { address, common }: Planned,
  call: CallOptions,
): Promise<void> {
  const { virtualMachineExtensions } = await cloud.compute();
  const script = 'C:\\AzureData\\drover.ps1';
  const extension = {
    location: common.location,
    publisher: 'Microsoft.Compute',
    typePropertiesType: 'CustomScriptExtension',
    typeHandlerVersion: '1.9',
    autoUpgradeMinorVersion: true,
    settings: {
      commandToExecute: `powershell.exe -NoProfile -ExecutionPolicy Bypass -Command "Move-Item C:\\AzureData\\CustomData.bin ${script}; & ${script}; Remove-Item ${script}"`,
    },
  };
  await cloud.run(
    'Setting up WinRM on the worker',
    (options) => virtualMachineExtensions.beginCreateOrUpdate(...address, 'drover', extension, options),
    call,
  );
}
