# docker build -t nearlist .
# docker run -p 50051:50051 -e NEARLIST_TOKEN -v nearlist:/data nearlist
FROM rust:1-slim-bookworm AS rust

FROM node:22-bookworm AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo PATH=/usr/local/cargo/bin:$PATH
WORKDIR /source
COPY . .
RUN npm run build && npm pack --pack-destination /tmp \
  && npm install --global --prefix /opt/nearlist --ignore-scripts /tmp/nearlist-*.tgz

FROM node:22-bookworm-slim
COPY --from=build /opt/nearlist /opt/nearlist
ENV PATH=/opt/nearlist/bin:$PATH
RUN install -d -o node /data
USER node
VOLUME /data
EXPOSE 50051
ENTRYPOINT ["nearlist"]
# It refuses to start without a token.
CMD ["serve", "/data", "--host", "0.0.0.0"]
