version: v2
inputs:
  - directory: proto
plugins:
  - local: [node, node_modules/ts-proto/protoc-gen-ts_proto]
    out: api/grpc/generated
    opt:
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - outputPartialMethods=false
      - importSuffix=.js
