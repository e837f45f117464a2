apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, daemon.yaml, services.yaml, feed.yaml]
images:
  - name: online-submod
    newName: registry.example.com/online-submod  # Where you pushed the image.
    newTag: 0.3.0
