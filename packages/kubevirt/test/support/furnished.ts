/** For `moving`: a machine with a data volume, a Multus network, secrets, a config map and a preference. */
export const furnished = {
  prepare(world) {
    for (const name of ['seed', 'keys'])
      world.add('Secret', { name }, { type: 'Opaque', data: { userdata: btoa('hunter2') } });
    world.add('ConfigMap', { name: 'settings' }, { data: { a: 'b' } });
    world.add(
      'VirtualMachinePreference',
      { name: 'tuned' },
      { spec: { devices: { preferredDiskBus: 'virtio' } } },
    );
  },
  guest: {
    shape(machine, spec) {
      spec.volumes[1] = { name: 'disk1', dataVolume: { name: 'web-1' } };
      machine.spec.dataVolumeTemplates = [
        { metadata: { name: 'web-1' }, spec: { source: { http: { url: 'https://images.example/disk' } } } },
      ];
      machine.spec.preference = { kind: 'VirtualMachinePreference', name: 'tuned', revisionName: 'tuned-1' };
      const more = [
        { name: 'init', cloudInitNoCloud: { secretRef: { name: 'seed' } } },
        { name: 'conf', configMap: { name: 'settings' } },
        { name: 'maybe', secret: { secretName: 'absent', optional: true } },
      ];
      spec.volumes.push(...more);
      spec.domain.devices.disks.push(...more.map(({ name }) => ({ name, disk: {} })));
      spec.domain.devices.interfaces.push({ name: 'back', bridge: {} });
      spec.networks.push({ name: 'back', multus: { networkName: 'lan' } });
      spec.accessCredentials = [
        { sshPublicKey: { source: { secret: { secretName: 'keys' } }, propagationMethod: { noCloud: {} } } },
      ];
    },
  },
};
