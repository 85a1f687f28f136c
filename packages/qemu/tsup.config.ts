import { packageBuild } from '../../tools/tsup-preset.js';

export default packageBuild({ index: 'src/index.ts', guard: 'src/source/guard-main.ts' });
