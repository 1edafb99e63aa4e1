name: elastica-cli
display_name: elastica
categories: [Image Processing]
contributions:
  commands:
    - id: elastica-cli.denoise
      title: Denoise an image layer
      python_name: elastica_cli.viewer.widget:Denoiser
  widgets:
    - command: elastica-cli.denoise
      display_name: Denoise
