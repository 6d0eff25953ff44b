// scripts/test-cuda.sh runs these, since they need a GPU or its emulation.
export default { files: ['tests/cuda/*.cuda.js'], workerThreads: false, timeout: '5m' };
